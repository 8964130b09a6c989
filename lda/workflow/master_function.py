"""master_function: the function of time whose infimum is a shift's moment rate."""

from sympy import Expr

from lda.calculus.arithmetic.constants import order
from lda.calculus.arithmetic.implicit import published
from lda.calculus.arithmetic.isolation import isolated
from lda.calculus.arithmetic.real import Real
from lda.calculus.formulas.parser import expression
from lda.errors import InputError, UnsupportedError
from lda.models.gaussian.processes import Process
from lda.problems.problem import Problem
from lda.theory.processes.formulas import readable
from lda.theory.processes.master import Master
from lda.workflow.arguments import digits_of, moment_of, problem_of, scheme_of
from lda.workflow.kinds import general_study


@isolated
def master_function(
    problem: Problem,
    scheme: object = "twist",
    *,
    at: object = None,
    moment: object = 2,
    digits: int = 30,
) -> Expr | Real:
    """(e(t) + γₜ)²/(2K(t, t)) − vₜ for a shift γ of a process, as a SymPy expression in t.

    Constants that have no closed form appear as decimals of so many digits, and integrals that have
    none stay unevaluated. Where vₜ is known only from grids, it appears as v(t).
    Parameters without a value stay symbolic.

    With `at`, it returns the value at that time instead, as a `Real` that has only correct digits.

    >>> import sympy
    >>> from lda import Crossing
    >>> master = master_function(Crossing("BrownianMotion()", "1 + 3*t"), "sequential")
    >>> sympy.expand(master)
    9*t/2 + 9 + 1/(2*t)
    >>> fractional = Crossing("FractionalBrownianMotion(0.6)", "1 + 3*t")
    >>> print(master_function(fractional, "twist", at=0.4, digits=20))
    14.456928648908891238
    """
    chosen, digits = scheme_of(scheme, problem_of(problem)), digits_of(digits)
    if not isinstance(problem.model, Process):
        raise UnsupportedError(
            "Only the crossing of a Gaussian process has a master function. For other problems, "
            "use check, which gives the moment rate."
        )
    if at is not None:
        problem.require_values()
    judgement = general_study(problem).judgement(chosen, moment_of(moment))
    derived = [step.value for step in judgement.steps if step.name == "master_function"]
    if problem.symbols and derived:
        return published(derived[0])
    master = judgement.exponent
    if not isinstance(master, Master):
        raise UnsupportedError(
            f"The scheme {chosen.name} is not a shift with a formula here, so it has no master "
            "function to give. Use twist, sequential, linear or shift(...)."
        )
    if at is None:
        return published(readable(master.formula, digits))
    horizon = master.study.horizon
    time = problem.resolved(expression(at, "The time"))
    if not (time.is_number and time.is_finite and time > 0 and order(time, horizon) <= 0):
        raise InputError(f"The time must be above 0 and within the horizon, but it is {at}.")
    return Real.of(master.at(time), digits)
