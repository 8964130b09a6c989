"""master_function: the function of time whose infimum is a shift's moment rate."""

from typing import Any

from sympy import Expr

from lda.calculus.implicit import published
from lda.errors import UnsupportedError
from lda.problems.problem import Problem
from lda.theory.catalogue import study as study_of
from lda.theory.processes.formulas import readable
from lda.theory.processes.ratings import ShiftRating
from lda.theory.processes.study import ProcessStudy
from lda.workflow.arguments import digits_of, moment_of, problem_of, scheme_of


def master_function(
    problem: Problem, scheme: Any = "twist", *, moment: Any = 2, digits: int = 30
) -> Expr:
    """(e(t) + γₜ)²/(2K(t, t)) − vₜ for a shift γ of a process, as a SymPy expression in t.

    Constants that have no closed form appear as decimals of so many digits. An integral that has
    none stays unevaluated, and `evalf` computes it. Where vₜ is known only from grids it appears
    as v(t), and `evalf` gives the digits that have converged.

    >>> import sympy
    >>> from lda import Crossing
    >>> master = master_function(Crossing("BrownianMotion()", "1 + 3*t"), "sequential")
    >>> sympy.expand(master)
    9*t/2 + 9 + 1/(2*t)
    >>> fractional = master_function(Crossing("FractionalBrownianMotion(0.6)", "1 + 3*t"))
    >>> fractional.subs("t", 1).evalf(25)
    9.251716333672707043547189
    """
    chosen, digits = scheme_of(scheme, problem_of(problem)), digits_of(digits)
    study = study_of(problem)
    if not isinstance(study, ProcessStudy):
        raise UnsupportedError(
            "Only the crossing of a Gaussian process has a master function. For other problems, "
            "use check, which gives the moment rate."
        )
    rating = study.rating(chosen, moment_of(moment))
    if not isinstance(rating, ShiftRating):
        raise UnsupportedError(
            f"The scheme {chosen.name} is not a shift with a formula here, so it has no master "
            "function to give. Use twist, sequential, linear or shift(...)."
        )
    return published(readable(rating.master.formula, digits))
