"""Sample means at one n: what all dimensions share, and the line."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, order, to_float, to_rational
from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.calculus.infimum import Point
from lda.errors import Error
from lda.models.core.increments import Increments
from lda.models.proposals.ratio import ratio_measure
from lda.problems.plans import Drawn, Plan, Twists
from lda.problems.schemes import Scheme
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.exact.algebra import Added, Scaled
from lda.theory.exact.distribution import working
from lda.theory.exact.laws import transform_of
from lda.theory.finite.density import Density
from lda.theory.finite.forecast import ROUGH, Forecast, NoSharpFormulaError, Sharp, unreliable
from lda.theory.finite.tails import Tails, log_total
from lda.theory.means.mean_study import MeanStudy
from lda.theory.means.study import LineStudy
from lda.theory.standardised import Standardised
from lda.theory.study import TWO

M = TypeVar("M", bound=MeanStudy)
INTEGRATED = "the saddlepoint density, integrated over the region"
_TWIST_BITS = 53


def small_n(term: float) -> tuple[str, ...]:
    """A caveat, if this next term of an expansion is large."""
    size = f"{term:.0%} of" if term < 10 else "far above"
    reason = f"n is too small for this law, as the next term of the expansion is {size} the first"
    return () if term <= ROUGH else (unreliable(reason),)


class MeanForecast(Forecast[M]):
    """Second moments are integrals of the scheme's weight against the saddlepoint density."""

    standard: Standardised
    used: Sequence[int]
    """The coordinates that the region mentions."""

    def _centres(self) -> Array:
        """The standardised twists around which the probability lies."""
        raise NotImplementedError

    def floats(self, thetas: Sequence[Point]) -> Array:
        """Standardised twists, in rows."""
        rows = list(map(self.standard.float_twist, thetas))
        found = np.array(rows).reshape(len(rows), self.study.law.dimension)
        if not np.isfinite(found).all():
            raise NoSharpFormulaError("a twist is infinite")
        return found

    def prefactor(self, theta: Point, power: int = 1) -> float:
        found = self.study.law.log_prefactor(theta, power)
        if found is None:
            raise NoSharpFormulaError("the effect of the chain's first and last states is unknown")
        return float(found)

    def _density(self, used: Sequence[int], centres: Array) -> Density:
        return Density(self.study.problem, self.standard, int(self.size.n), used, centres)

    @cached_property
    def density(self) -> Density:
        return self._density(self.used, self._centres())

    def integrated(self) -> Sharp:
        if self.density.is_local:
            raise NoSharpFormulaError("the region is not smooth and simple at its likeliest point")
        found = self.density.integral().logarithm + self.prefactor(self.study.twist)
        return Sharp(min(found, 0.0), INTEGRATED, small_n(self.density.next_term))

    def near_lattice(self, terms: Sequence[tuple[Increments, Expr]]) -> tuple[str, ...]:
        """A caveat, if the tail of Σ twist·sum over these independent laws falls in steps."""
        try:
            with working(_TWIST_BITS):
                sums = {law: transform_of(law, int(self.size.n)) for law in dict(terms)}
                parts = [Scaled(sums[law], to_rational(t, _TWIST_BITS)) for law, t in terms if t]
                is_stepped = bool(parts) and Added(parts).ripple(1.0) > ROUGH
        except Error:
            return ()
        return (unreliable("the sum lies close to a lattice, so its tail has steps"),) * is_stepped

    def _weight(self, plan: Plan) -> tuple[list[int], Callable[[Array], Array]]:
        """The coordinates that matter, and log dP/dQ as a function of those."""
        if not isinstance(plan, Twists):
            raise NoSharpFormulaError("its second moment is known only by its rate")
        thetas = self.floats(plan.thetas)
        used = sorted({*self.used, *np.flatnonzero(thetas.any(axis=0)).tolist()})
        cgf, origins = self.study.law.cgf_at, self.standard.origins
        heights = [to_float(cgf(*t) - sum(map(sympy.Mul, t, origins))) for t in plan.thetas]
        offsets = (np.log(plan.weights) - self.n * np.array(heights))[:, None]
        return used, lambda x: -log_sum_exp(self.n * thetas[:, used] @ x + offsets)

    def _log_moment_ratio(self, scheme: Scheme, judgement: Judgement) -> float:
        study, ends = self.study, 0.0
        if not study.law.independent:
            if judgement.verdict != Verdict.EFFICIENT:
                raise NoSharpFormulaError("it is not efficient, and the increments are dependent")
            ends = self.prefactor(study.twist, 2) - self.prefactor(study.twist)
        used, log_weight = self._weight(judgement.plan(self.size))
        probe = judgement.probe(self.size) if judgement.probe else None
        witnesses = self.floats(probe.thetas if isinstance(probe, Twists) else [])
        density = self.density
        if len(witnesses) or used != list(self.used):
            density = self._density(used, np.vstack([self._centres(), witnesses]))
        weight = density.integral(log_weight).logarithm - self.density.integral().logarithm
        return weight + ends - self.sharp.log_probability


class LineForecast(MeanForecast[LineStudy]):
    used = (0,)

    @cached_property
    def standard(self) -> Standardised:  # type: ignore[override]
        return Standardised(self.study.law, rational=True)

    def _centres(self) -> Array:
        """The edge of the support adds too little to a variance to need nodes of its own."""
        thetas = [(self.study.twist_at(x),) for x in self.study.nearest]
        return self.floats([t for t in thetas if t == self.study.twist or not t[0].is_infinite])

    def _log_bound(self) -> float | None:
        rates = self.study.rates.values()
        if not self.study.law.independent:
            return None
        return log_total([-to_float(self.size.n * rate) for rate in rates])

    def _sharp(self) -> Sharp:
        study = self.study
        if study.line.intervals is None:
            return self.integrated()
        if study.law.variance == 0:
            if not study.law.independent:
                raise NoSharpFormulaError("the sum does not spread as n grows")
            return Sharp(0.0, "exact")
        prefactor = None if study.law.independent else lambda theta: self.prefactor((theta,))
        tails = Tails(study.law, self.size.n, prefactor)
        found = tails.union(study.line.intervals)
        if not tails.twists and study.rate != 0:
            return Sharp(found, "exact")
        method = "Lugannani and Rice" + ", with the lattice correction" * bool(tails.span)
        return Sharp(found, method, self._caveats(tails))

    def _caveats(self, tails: Tails) -> tuple[str, ...]:
        try:
            term = tails.next_term()
        except Error:
            return (unreliable("the size of its error could not be estimated"),)
        if tails.has_few_atoms():
            return small_n(term) or (unreliable("a few atoms may carry the tail"),)
        return small_n(term) or self.near_lattice([(self.study.law, t) for t in tails.twists[:1]])

    def _log_moment_ratio(self, scheme: Scheme, judgement: Judgement) -> float:
        plan = judgement.plan(self.size)
        is_single = isinstance(plan, Twists) and len(plan.thetas) == 1
        if is_single and judgement.verdict == Verdict.EFFICIENT and self._is_one_sum:
            return 0.0  # It always draws the one sum that the region holds.
        if isinstance(plan, Drawn):
            return self._proposal_moment(plan) - 2 * self.sharp.log_probability
        return super()._log_moment_ratio(scheme, judgement)

    @property
    def _is_one_sum(self) -> bool:
        """Whether the probability is all that of the atom at the end of the support."""
        law, (theta,) = self.study.law, self.study.twist
        mass = law.support.mass(order(theta, ZERO))
        if self.sharp.method != "exact" or theta.is_infinite or law.variance == 0:
            return self.sharp.method == "exact"
        extreme = self.n * to_float(sympy.log(mass)) if mass != 0 else math.inf
        return math.isclose(extreme, self.sharp.log_probability, rel_tol=1e-9)

    def _proposal_moment(self, plan: Drawn) -> float:
        """It is the mass of the event under p²/q."""
        if not self.study.law.independent:
            raise NoSharpFormulaError(
                "the second moment of a rival chain is known only by its rate"
            )
        measure = ratio_measure(*self.study.problem.draws(plan.proposal), TWO)
        parts = self.study.line.intervals
        mass: Expr = measure.cgf_at(ZERO)
        if parts is None or not measure.domain.surrounds(ZERO):
            raise NoSharpFormulaError("the weights have a second moment only on the event")
        found = Tails(measure, self.size.n).union(parts)
        return found + to_float(self.size.n * mass) if math.isfinite(found) else found
