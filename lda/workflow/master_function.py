"""master_function: the exponent whose infimum is a scheme's moment rate."""

from collections.abc import Sequence
from functools import cached_property

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, greatest, is_finite, order
from lda.calculus.arithmetic.implicit import published, variables
from lda.calculus.arithmetic.isolation import isolated
from lda.calculus.arithmetic.real import Real
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import as_list, expression
from lda.calculus.infimum import Point
from lda.calculus.univariate.roots import algebraic_solutions
from lda.calculus.univariate.solution_sets import evaluate, is_defined
from lda.errors import InputError, UnsupportedError
from lda.models.core.cumulant import Cumulant, coordinates
from lda.models.core.increments import Increments
from lda.models.gaussian.processes import T
from lda.models.laws.vectors import Independent
from lda.problems.crossing import Crossing
from lda.problems.mean import SampleMean
from lda.problems.problem import Problem
from lda.problems.queue import Queue
from lda.problems.reflection import facing
from lda.problems.schemes import BestTwist, Plain, Proposal, Scheme, Sequential, Twist, TwistMixture
from lda.theory.derivation import Formulas
from lda.theory.efficiency import Judgement
from lda.theory.given import require_shape
from lda.theory.means.proposals import moment_measure
from lda.theory.processes.formulas import readable
from lda.theory.processes.master import Master
from lda.theory.study import Study
from lda.theory.symbolic.assumptions import assumptions, free_names
from lda.theory.symbolic.derivation import derive_formulas
from lda.theory.symbolic.proposals import conjugate_formulas
from lda.theory.walks import shape
from lda.theory.walks.exponent import Exponent
from lda.workflow.arguments import digits_of, free_scheme_of, moment_of, problem_of, scheme_of
from lda.workflow.kinds import general_study

_SUPREMUM = sympy.Function("sup")
"""sup(variable, formula), where that has no closed form."""


class _Exponent:
    """A subclass gives it as a formula and at a point, for the schemes that it names."""

    schemes: str

    def __init__(self, problem: Problem, scheme: Scheme, moment: Expr) -> None:
        self.problem, self.scheme, self.moment = problem, scheme, moment
        self.is_symbolic = bool(problem.symbols or free_names(scheme))

    def formula(self) -> Expr:
        raise NotImplementedError

    def at(self, point: Point) -> Expr:
        raise NotImplementedError

    @cached_property
    def study(self) -> Study:
        return general_study(self.problem, self.scheme)

    @property
    def judgement(self) -> Judgement:
        return self.study.judgement(self.scheme, self.moment)

    def refusal(self) -> UnsupportedError:
        return UnsupportedError(
            f"The scheme {self.scheme} has no master function to give here. Use {self.schemes}."
        )

    def step(self, name: str) -> Expr:
        for step in self.judgement.steps:
            if step.name == name:
                return step.value
        raise self.refusal()

    def time(self, point: Point) -> Expr:
        assert isinstance(self.problem, Crossing)
        if not (point[0] > 0 and order(point[0], self.problem.horizon) <= 0):
            raise InputError(f"The time must be above 0 and within the horizon, not {point[0]}.")
        return point[0]


class _OfProcess(_Exponent):
    schemes = "twist, sequential, linear or shift(...)"

    @property
    def master(self) -> Master:
        if not isinstance(found := self.judgement.exponent, Master):
            raise self.refusal()
        return found

    def formula(self) -> Expr:
        return self.step("master_function") if self.is_symbolic else self.master.formula

    def at(self, point: Point) -> Expr:
        return self.master.at(self.time(point))


class _OfSums(_Exponent):
    """Its formulas are in plain symbols, as those of the law are."""

    @property
    def law(self) -> Increments:
        assert isinstance(self.problem.model, Increments)
        return self.problem.model

    @cached_property
    def formulas(self) -> Formulas:
        return derive_formulas(self.law, assumptions(self.problem))

    @cached_property
    def twists(self) -> list[Point]:
        size, scheme = self.law.dimension, self.scheme
        if scheme == Plain():
            return [(ZERO,) * size]
        if self.is_symbolic and isinstance(scheme, Twist | Sequential):
            require_shape(flat := scheme.theta or self.study.twist, size)
        else:
            flat = self.judgement.parameter
        if not flat or len(flat) % size or not is_finite(*flat):
            raise self.refusal()
        return [flat[start : start + size] for start in range(0, len(flat), size)]

    def cgf(self, *theta: Expr) -> Expr:
        if not (self.law.symbols or variables(sympy.Tuple(*theta))):
            return self.law.cgf_at(*theta)
        whole = self.formulas.cgf_integral if self.formulas.cgf is None else self.formulas.cgf
        if whole is None:
            raise UnsupportedError(f"Λ has no formula for {self.law}. Give a point, with at=.")
        return whole.xreplace(dict(zip(map(published, self.law.thetas), theta, strict=True)))

    def rate_function(self, *x: Expr) -> Expr:
        size, closed = self.law.dimension, self.formulas.rate_function
        if closed is None:
            duals = coordinates("mu", size)
            tangent = _dot(duals, x) - self.cgf(*duals)
            return _SUPREMUM(duals[0] if size == 1 else sympy.Tuple(*duals), tangent)
        return closed.xreplace(dict(zip(map(published, coordinates("x", size)), x, strict=True)))


class _OfMean(_OfSums):
    schemes = "twist, best_twist, a finite mixture, or on the line a proposal"

    def _weights(self, x: Point) -> list[Expr]:
        if not isinstance(self.scheme, Plain | Twist | BestTwist | TwistMixture):
            raise self.refusal()
        return [(self.moment - 1) * (_dot(theta, x) - self.cgf(*theta)) for theta in self.twists]

    def formula(self) -> Expr:
        x = self.problem.variables
        weight = sympy.Max(*self._weights(x), evaluate=False)
        return self.rate_function(*x) + weight

    def at(self, point: Point) -> Expr:
        return self._rate_at(point) + greatest(*self._weights(point))

    def _rate_at(self, point: Point) -> Expr:
        law = self.law
        if law.dimension == 1 or (isinstance(law, Independent) and len(law.parts) == len(point)):
            return sympy.Add(*(m.rate_at(x) for m, x in zip(law.marginals, point, strict=True)))
        if self.formulas.rate_function is None or not is_defined(own := self.rate_function(*point)):
            raise UnsupportedError(
                f"Λ* has no formula at that point for {law}. Use check on a region around it."
            )
        return own


class _OfProposal(_Exponent):
    schemes = _OfMean.schemes

    @cached_property
    def measure(self) -> Cumulant | None:
        assert isinstance(self.problem, SampleMean)
        assert isinstance(self.scheme, Proposal)
        _ = self.judgement  # It refuses a proposal that misses part of the law.
        if self.problem.law.dimension > 1:
            raise self.refusal()
        return moment_measure(self.problem, self.scheme.law, self.moment)

    def formula(self) -> Expr:
        if self.is_symbolic:
            return self.step("proposal_rate_function")
        measure, (x,), mu = self.measure, self.problem.variables, symbol("mu")
        if measure is None:
            return -oo
        found = conjugate_formulas(measure.cgf, measure.domain, {})
        tangent = mu * x - measure.cgf.xreplace({measure.thetas[0]: mu})
        return found[0] if found else _SUPREMUM(mu, tangent)

    def at(self, point: Point) -> Expr:
        return -oo if self.measure is None else self.measure.rate_at(point[0])


class _OfWalk(_OfSums):
    schemes = "twist or sequential"
    problem: Crossing

    def _shapes(self) -> tuple[shape.Shape, Expr, shape.Shape | None]:
        """Before the twist ends, the time when it does, and after."""
        if not isinstance(self.scheme, Plain | Twist | Sequential):
            raise self.refusal()
        ((theta,),) = self.twists
        numbers = theta, self.cgf(theta), self.moment - 1
        if not isinstance(self.scheme, Twist) or theta == 0:
            return shape.sequential(*numbers), oo, None
        if (until := self.study.time) is None or until == oo:
            raise self.refusal()
        late = None if until == self.problem.horizon else shape.late(*numbers, until)
        return shape.early(self.cgf, *numbers, until), until, late

    def _straight(self, form: shape.Shape, time: Expr, level: Expr, cost: Expr) -> Expr:
        if form.running == -oo:
            return -oo
        return time * cost + form.terms[0].shift * level - form.fixed - form.running * time

    def formula(self) -> Expr:
        (early, until, late), level, mu = self._shapes(), self.problem.boundary, symbol("mu")
        before = self._straight(early, T, level, self.rate_function(level / T))
        if late is None:
            return before
        objective = late.value(self.cgf, mu, T, level)
        roots = algebraic_solutions(objective.diff(mu), mu)
        after = objective.xreplace({mu: roots[0]}) if len(roots) == 1 else _SUPREMUM(mu, objective)
        return sympy.Piecewise((before, sympy.Le(T, until, evaluate=False)), (after, True))

    def at(self, point: Point) -> Expr:
        (early, until, late), time = self._shapes(), self.time(point)
        level = evaluate(self.problem.boundary, {T: time})
        if (cost := self.law.rate_at(level / time)) == oo:
            return oo
        if order(time, until) == 0:  # The path has no time to fall.
            ((theta,),) = self.twists
            early = shape.sequential(theta, self.cgf(theta), self.moment - 1)
        if late is None or order(time, until) <= 0:
            return self._straight(early, time, level, cost)
        return Exponent(self.law, late).at(time, level).value


def _dot(first: Sequence[Expr], second: Sequence[Expr]) -> Expr:
    return sympy.Add(*map(sympy.Mul, first, second))


def _exponent_of(problem: Problem, scheme: Scheme, moment: Expr) -> _Exponent:
    if isinstance(problem, SampleMean):
        return (_OfProposal if isinstance(scheme, Proposal) else _OfMean)(problem, scheme, moment)
    if isinstance(problem, Crossing) and not isinstance(problem, Queue) and len(problem.sides) == 1:
        ((sign, side),) = problem.sides.items()
        of = _OfWalk if problem.is_walk else _OfProcess
        return of(side, facing(scheme, sign, side.model), moment)
    raise UnsupportedError(
        "Only a sample mean or the crossing of one boundary has a master function. For other "
        "problems, use check, which gives the moment rate."
    )


@isolated
def master_function(
    problem: Problem,
    scheme: object = "twist",
    *,
    at: object = None,
    moment: object = 2,
    digits: int = 30,
) -> Expr | Real:
    """The exponent of a scheme's moment as a SymPy expression: in x for a mean, and else in t.

    Its infimum over the region, or over time, is the moment rate. For a mean it is
    Λ*(x) + θ·x − Λ(θ), or I_q(x) for a proposal. For a walk it is (4.5) or (4.6) of Dieker and
    Mandjes (2005), and for a shift γ of a process (e(t) + γₜ)²/(2K(t, t)) − vₜ.

    Constants that have no closed form appear as decimals of so many digits, and integrals that have
    none stay unevaluated, as does a supremum: sup(mu, formula). Where vₜ is known only from grids,
    it appears as v(t). Names without a value, in the problem or the scheme, stay symbolic.

    With `at`, it returns the value at that point instead, as a `Real` that has only correct digits.

    >>> import sympy
    >>> from lda import Crossing, SampleMean
    >>> master_function(SampleMean("Normal(0, 1)", "x >= 1"), "twist(u)")
    -u**2/2 + u*x + x**2/2
    >>> master = master_function(Crossing("BrownianMotion()", "1 + 3*t"), "sequential")
    >>> sympy.expand(master)
    9*t/2 + 9 + 1/(2*t)
    >>> fractional = Crossing("FractionalBrownianMotion(0.6)", "1 + 3*t")
    >>> print(master_function(fractional, "twist", at=0.4, digits=20))
    14.456928648908891238
    """
    problem, digits = problem_of(problem), digits_of(digits)
    chosen = (free_scheme_of if at is None else scheme_of)(scheme, problem)
    exponent = _exponent_of(problem, chosen, moment_of(moment))
    if at is None:
        return published(readable(sympy.S(exponent.formula()), digits))
    problem.require_values()
    point = tuple(problem.resolved(expression(value, "at")) for value in as_list(at))
    size = len(problem.variables)
    if len(point) != size or not all(value.is_number and value.is_finite for value in point):
        names = ", ".join(map(str, problem.variables))
        raise InputError(f"at must give a finite number for {names}, but it is {at}.")
    return Real.of(exponent.at(point), digits)
