"""Proposals with free parameters (Sadowsky and Bucklew, 1989, section 3)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import chain
from typing import NamedTuple

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ONE, ZERO
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.tape import excess
from lda.calculus.infimum import Point
from lda.calculus.integration.closed_forms import Closed, closed_transform
from lda.calculus.integration.piece import Piece, X
from lda.calculus.parametric.trial_values import Values, in_symbols
from lda.calculus.univariate.roots import algebraic_solutions
from lda.errors import InputError
from lda.models.core.cumulant import THETA, coordinates
from lda.models.core.law import Law
from lda.models.core.measure import Measure, log_of
from lda.models.core.measure import Part as MeasurePart
from lda.models.laws.statistic import Statistic
from lda.models.laws.vectors import Independent
from lda.models.markov.additive import Markov
from lda.models.proposals.ratio import cells, ratio_measure
from lda.theory.efficiency import Step
from lda.theory.symbolic.laws import LawInCase, agree
from lda.theory.symbolic.parts import Gaussian
from lda.theory.symbolic.solution import CaseConclusion, Lowest, NoFormulaError, Solution, neat

_THEOREM_3 = (
    "The moment decays at the least I_q on the region, where I_q is the conjugate of "
    "Λ_q(θ) = log ∫ exp(θ·x) pʳ/qʳ⁻¹. By Jensen's inequality it reaches r · rate only if q is the "
    "twisted law (Sadowsky and Bucklew, 1989, Theorem 3)."
)


@lru_cache(maxsize=64)
def _transform(part: MeasurePart) -> Closed:
    found = closed_transform(part.piece, part.statistics, [THETA])
    if found is None:
        raise NoFormulaError("Λ_q has no closed form")
    return found


@lru_cache(maxsize=64)
def joined_logarithm(total: Expr) -> Expr:
    """A lattice is cut at its first point, and the two parts may add up to one term again."""
    joined = attempt(lambda: sympy.powsimp(sympy.expand_mul(total))) if total.is_Add else None
    return log_of(total if joined is None or joined.is_Add else joined)


def _without_logarithms(miss: Expr) -> Expr:
    """Something that vanishes with it, and is rational if it is a sum of logarithms."""
    ratio = sympy.exp(sympy.expand(miss, log=False))
    return sympy.factor(ratio - 1 if miss.has(sympy.log) and not ratio.has(sympy.exp) else miss)


@lru_cache(maxsize=64)
def _legendre_pairs(cgf: Expr) -> list[tuple[Expr, Expr]]:
    twists = algebraic_solutions(cgf.diff(THETA) - X, THETA)
    return [(neat(t * X - cgf.xreplace({THETA: t})), neat(t)) for t in twists]


def conjugate_formulas(cgf: Expr, domain: Interval, values: Values) -> tuple[Expr, Expr] | None:
    """I_q(x) and the θ that attains it, if Λ_q′(θ) = x is linear or quadratic. The root is chosen
    at these values of the parameters.
    """
    low, high = domain.low, domain.high
    start = (ZERO if high.is_infinite else high - 2) if low.is_infinite else low
    width = 2 if low.is_infinite or high.is_infinite else high - low
    inside = [(start + width * sympy.Rational(k, 11)).xreplace(values) for k in (3, 9)]
    for rate, twist in _legendre_pairs(cgf):
        back = twist.xreplace({X: cgf.diff(THETA)})
        if all(agree(back, THETA, values | {THETA: theta}) for theta in inside):
            return rate, twist
    return None


def _in_symbols(part: MeasurePart) -> MeasurePart:
    piece = part.piece
    weight, low, high = map(in_symbols, (piece.log_weight, piece.low, piece.high))
    return MeasurePart(Piece(weight, low, high, piece.step), (in_symbols(part.statistics[0]),))


class Ratio(LawInCase):
    """The summand under pʳ/qʳ⁻¹, whose mass may be any number. Where it is ∞, so is the mean.

    Trial values only order the pieces of the two laws. The integrals are taken in symbols, each
    with the condition under which it converges.
    """

    def __init__(self, law: LawInCase, drawn: Statistic, proposal: Law, moment: Expr) -> None:
        self.drawn, self.proposal, self.moment = drawn, proposal, moment
        super().__init__(law.model, law.case)
        self.hull, self.masses, self._blunt = law.hull, law.masses, set()
        self.discrete = law.discrete
        transforms = [_transform(part) for part in self._parts]
        self.cgf = joined_logarithm(sympy.Add(*(transform.value for transform in transforms)))
        domain = self._convergence(sympy.And(*(transform.condition for transform in transforms)))
        self.is_finite, self.domain = domain is not None, domain or Interval()
        if self.is_finite:
            side, zero = self.outside(ZERO), {THETA: ZERO}
            self.mean = side * oo if side else neat(self.cgf.diff(THETA).xreplace(zero))
            self.log_mass = oo if side else self.cgf.xreplace(zero)
            if sympy.Tuple(self.mean, self.log_mass).has(sympy.nan, sympy.zoo):
                raise NoFormulaError("the formula for Λ_q is 0/0 at θ = 0")

    def _describe(self, trials: Mapping[Expr, Expr]) -> None:
        drawn, proposal = self.drawn.given(trials), self.proposal.given(trials)
        law, statistics = drawn.law, drawn.statistics
        shared = cells(law, proposal)
        if any(cell.other == -oo for cell in shared):
            raise InputError(f"The proposal {self.proposal} misses part of the law's support.")
        self.is_wider = any(cell.other == -oo for cell in cells(proposal, law))
        self._ratios = [
            (part.piece, part.statistics[0], cell.log_ratio)
            for cell in shared
            for part in Measure.of([cell.piece], statistics).parts
        ]
        self._parts = map(_in_symbols, ratio_measure(law, proposal, statistics, self.moment).parts)

    def _convergence(self, condition: Expr) -> Interval | None:
        """The θ at which every integral converges; None if there is none."""
        case, ends = self.case, {-1: [-oo], 1: [oo]}
        for bound in sympy.And.make_args(condition):
            if not bound.has(THETA):
                if not case.holds(bound):
                    return None
                continue
            room = sympy.expand(excess(bound)[0])
            if (slope := room.diff(THETA)).has(THETA) or not (way := case.sign(slope)):
                raise NoFormulaError("the domain of Λ_q has no closed form")
            ends[-way].append(-room.xreplace({THETA: ZERO}) / slope)
        low, high = (case.least(ends[side], key=partial(sympy.Mul, side)) for side in (-1, 1))
        return Interval(low, high) if case.above(high, low) else None

    def _is_numerical(self, x: Expr) -> bool:
        return False

    def legendre(self) -> tuple[Expr, ...] | None:
        found = conjugate_formulas(self.cgf, self.domain, self.case.sample)
        return found and (found[0], found[1:])

    def conjugate(self, x: Expr, side: int) -> tuple[Expr, Expr]:
        if self.case.above(side * x, side * self.hull.end(side), weakly=True):
            raise NoFormulaError("the region begins at the end of the support")
        return super().conjugate(x, side)

    def misses(self, theta: Expr) -> Iterator[Expr]:
        """What vanishes if q is the law twisted by θ, so that log(q/p) − θ·g is one constant."""
        if self.is_wider or theta.is_infinite:
            yield ONE
            return
        constants = []
        for piece, statistic, ratio in self._ratios:
            rest = ratio - THETA * statistic
            rest = in_symbols(rest.xreplace({X: piece.low}) if piece.is_atom else rest)
            terms: dict[Expr, Expr] = {}
            for term in sympy.Add.make_args(sympy.expand(rest, log=False)):
                coefficient, function = term.as_independent(X, as_Add=False)
                terms[function] = terms.get(function, ZERO) + coefficient.xreplace({THETA: theta})
            constants.append(terms.pop(ONE, ZERO))
            yield from terms.values()
        yield from (constant - constants[0] for constant in constants[1:])


class NormalRatio(LawInCase):
    """A normal vector under pʳ/qʳ⁻¹ for a normal proposal, which is again normal if finite."""

    def __init__(self, law: LawInCase, proposal: LawInCase, moment: Expr) -> None:
        self.model, self.case, thetas = law.model, law.case, law.model.thetas
        both = Gaussian(law), Gaussian(proposal)
        if not all(self.case.above(normal.covariance.det()) for normal in both):
            raise NoFormulaError("a covariance is singular")
        size, origin = len(thetas), (ZERO,) * len(thetas)
        precision, pull, constant = sympy.zeros(size), sympy.Matrix(thetas), ZERO
        for normal, power in zip(both, (moment, 1 - moment), strict=True):
            inverse, mean = normal.covariance.inv(), normal.centre(origin)
            precision, pull = precision + power * inverse, pull + power * inverse * mean
            constant -= power * (mean.dot(inverse * mean) + sympy.log(normal.covariance.det())) / 2
        minors = [sympy.factor(precision[:k, :k].det()) for k in range(1, size + 1)]
        self.is_finite = all(map(self.case.above, minors))
        if self.is_finite:
            self.cgf = pull.dot(precision.inv() * pull) / 2 + constant - sympy.log(minors[-1]) / 2
        self.differences = tuple(both[1].covariance - both[0].covariance)
        self.proposed_mean = both[1].centre(origin)

    def legendre(self) -> tuple[Expr, ...] | None:
        normal, origin = Gaussian(self), (ZERO,) * self.model.dimension
        offset = sympy.Matrix(coordinates("x", len(origin))) - normal.centre(origin)
        twist = normal.covariance.inv() * offset
        return neat(normal.minimum(origin, twist).value), tuple(twist)


class Compared(NamedTuple):
    """A proposal against the law."""

    law: LawInCase | None
    """pʳ/qʳ⁻¹ for the whole summand; None if it is known by coordinate only."""
    coordinates: Sequence[LawInCase]
    is_finite: bool
    misses: Iterable[Expr]
    """What vanishes if the proposal is the twisted law."""

    def steps(self, thetas: Point) -> Iterator[Step]:
        if self.is_finite:
            own = (
                r.cgf.xreplace({THETA: t}) for r, t in zip(self.coordinates, thetas, strict=True)
            )
            yield Step(
                "proposal_cgf", "Λ_q(θ)", neat(self.law.cgf if self.law else sympy.Add(*own))
            )
            if self.law and (found := self.law.legendre()):
                yield Step("proposal_rate_function", "I_q(x)", found[0])


def compared(
    solution: Solution,
    law: LawInCase,
    own: Sequence[LawInCase],
    proposal: Law | Markov,
    moment: Expr,
) -> Compared | None:
    """`own` holds the laws of the coordinates, if they are independent."""
    problem, case = solution.problem, solution.case
    case.tried(lambda trials: problem.draws(proposal.given(trials)))
    assert isinstance(proposal, Law)
    if law.model.dimension == 1:
        ratio = Ratio(law, problem.drawn or Statistic(law.model, X), proposal, moment)
        return Compared(ratio, (), ratio.is_finite, ratio.misses(solution.twist[0]))
    if law.is_normal and not problem.drawn and (other := LawInCase(proposal, case)).is_normal:
        normal = NormalRatio(law, other, moment)
        misses = (*normal.differences, *(normal.proposed_mean - sympy.Matrix(solution.point)))
        return Compared(normal, (), normal.is_finite, misses)
    if not (isinstance(proposal, Independent) and len(proposal.parts) == len(own)):
        return None
    pairs = zip(own, proposal.parts, strict=True)
    ratios = [Ratio(part, Statistic(part.model, X), q, moment) for part, q in pairs]
    by_axis = (ratio.misses(theta) for ratio, theta in zip(ratios, solution.twist, strict=True))
    return Compared(None, ratios, all(ratio.is_finite for ratio in ratios), chain(*by_axis))


def proposal_conclusion(found: Compared, thetas: Point, lowest: Lowest) -> CaseConclusion:
    misses = dict.fromkeys(map(_without_logarithms, found.misses))
    return CaseConclusion(
        False,
        _THEOREM_3,
        steps=tuple(found.steps(thetas)),
        lowest=lowest if found.is_finite else lambda: (-oo, ()),
        misses=tuple(sorted(misses, key=sympy.count_ops)),
    )
