"""Sample means with free parameters (Dieker and Mandjes, 2005, section 3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.formulas.normal_form import clauses
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Case
from lda.models.laws.vectors import Independent
from lda.problems.mean import SampleMean
from lda.problems.schemes import Adaptive, BestTwist, Scheme, Twist, TwistMixture
from lda.theory import theorems
from lda.theory.efficiency import Step
from lda.theory.given import require_shape
from lda.theory.symbolic.laws import LawInCase
from lda.theory.symbolic.parts import Gaussian, Part, PartMinimum, gaussian_part, segments
from lda.theory.symbolic.products import product_parts
from lda.theory.symbolic.solution import CaseConclusion, NoFormulaError, Solution
from lda.theory.theorems import DIEKER_MANDJES, THEOREM_3


class MeanSolution(Solution):
    """The rate is the least Λ* over the parts of the region."""

    schemes = ("plain", "twist", "best_twist", "mixture", "adaptive")

    def __init__(self, problem: SampleMean, case: Case) -> None:
        super().__init__(problem, case)
        self.law = LawInCase(problem.law, case)
        self.definitions = self.law.definitions
        self.on_line = problem.law.dimension == 1
        self.minima: list[tuple[Part, PartMinimum]] = []
        for part in self._parts():
            self.minima.append((part, minimum := part.lowest((ZERO,) * problem.law.dimension)))
            if minimum.side == 0:
                self.rate, self.point, self.twist = ZERO, minimum.point, minimum.twist
                return
        self.rate, self.nearest = oo, self._nearest()
        if self.nearest:
            self.best = case.least(self.nearest, key=self._cost)
            self.rate, self.point, self.twist = self.best.value, self.best.point, self.best.twist
            gaps = ((s.point, self._cost(s) - self._cost(self.best)) for s in self.nearest)
            self.ties = tuple(p for p, gap in gaps if p != self.point and gap.expand() == 0)

    def _cost(self, minimum: PartMinimum) -> Expr:
        """Something that rises with Λ*. For a symmetric law, the distance from the mean will do."""
        if self.on_line and len(self.nearest) > 1 and self.law.is_symmetric:
            return minimum.side * (minimum.point[0] - self.law.mean)
        return minimum.value

    def _parts(self) -> Sequence[Part]:
        names = self.problem.variables
        union = sorted(clauses(self.problem.region, names), key=lambda c: sorted(map(str, c)))
        if self.on_line:
            return [segment for clause in union for segment in segments(self.law, clause)]
        if self.law.is_normal:
            return [gaussian_part(Gaussian(self.law), clause, names) for clause in union]
        model = self.problem.law
        if not isinstance(model, Independent) or len(model.parts) < model.dimension:
            raise NoFormulaError("the vector is not normal, and its coordinates are dependent")
        laws = [LawInCase(part, self.case) for part in model.parts]
        for law in laws:
            law.definitions = self.definitions
        return [part for clause in union for part in product_parts(laws, clause, names)]

    def _nearest(self) -> list[PartMinimum]:
        """On the line Λ* rises away from the mean, so only one point on each side can be least."""
        minima = [minimum for _, minimum in self.minima]
        if not self.on_line:
            return minima
        sides = ([minimum for minimum in minima if minimum.side == side] for side in (1, -1))
        return [self.case.least(own, lambda s: s.side * s.point[0]) for own in sides if own]

    def _is_dominated(self, part: Part, minimum: PartMinimum) -> bool:
        """Whether the part lies beyond the tangent plane at the minimiser."""
        return (
            minimum.side == self.best.side
            if self.on_line
            else minimum is self.best and part.is_convex
        )

    def _height(self, theta: Point) -> Expr:
        if self.is_rare and theta == self.twist:
            return sum(t * x for t, x in zip(theta, self.point, strict=True)) - self.rate
        return self.law.cgf.xreplace(dict(zip(self.problem.law.thetas, theta, strict=True)))

    def _worst(self, theta: Point, parts: Sequence[Part], moment: Expr) -> PartMinimum:
        """Where Λ*(x) + (r − 1)(θ·x − Λ(θ)) is least."""
        minima = [part.lowest(tuple((moment - 1) * t for t in theta)) for part in parts]
        free = [minimum for minimum in minima if minimum.side == 0 or minimum.value == -oo]
        worst = free[0] if free else self.case.least(minima, key=lambda minimum: minimum.value)
        if worst.value == -oo:
            return worst
        return replace(worst, value=worst.value - (moment - 1) * self._height(theta))

    def _inefficient(
        self, reason: str, theta: Point, parts: Sequence[Part], moment: Expr
    ) -> CaseConclusion:
        def lowest() -> tuple[Expr, Point]:
            worst = self._worst(theta, parts, moment)
            return worst.value, worst.point

        return CaseConclusion(False, reason, parameter=theta, lowest=lowest)

    def _twist(self, moment: Expr) -> CaseConclusion:
        bound = moment * self.rate
        others = [part for part, minimum in self.minima if not self._is_dominated(part, minimum)]
        if not others:
            reason = (
                "The minimiser is a dominating point: the whole region lies beyond it, so under "
                "its twist no weight on the event exceeds exp(−n · rate)."
            )
            return self._efficient(reason, moment)
        reason = (
            "The twist is efficient exactly where Λ*(x) + (r − 1)(θ·x − Λ(θ)) is at least r · rate "
            f"on the whole region ({DIEKER_MANDJES}, Corollary 1)."
        )
        if any(theta.is_infinite for theta in self.twist):
            return CaseConclusion(False, reason, -oo, parameter=self.twist)
        if self.on_line:
            # The exponent is convex, and negative at the mean: the nearest point there decides.
            (far,) = (minimum for minimum in self.nearest if minimum is not self.best)
            loss = (moment - 1) * self.twist[0] * (self.point[0] - far.point[0])
            holds = self.case.above(far.value, self.rate + loss, weakly=True)
        else:
            # Its minimum over all space is −Λ(−(r − 1)θ) − (r − 1)Λ(θ), which is never positive.
            minima = (self._worst(self.twist, [part], moment) for part in others)
            holds = all(s.side and self.case.above(s.value, bound, weakly=True) for s in minima)
        if holds:
            return self._efficient(reason, moment)
        return self._inefficient(reason, self.twist, others, moment)

    def _given_twist(self, theta: Point, moment: Expr) -> CaseConclusion | None:
        require_shape(theta, self.problem.law.dimension)
        if not (self.on_line or self.law.is_normal):
            return None
        if self.on_line and self.law.outside(theta[0]):
            raise NoFormulaError("the twist is not inside the domain of Λ")
        if self.rate == oo:
            return self.conclusion(Twist(), moment)
        if not self.is_rare:
            return self._twist_when_typical(theta, moment)
        reason = f"Only the twist whose mean is the minimiser can be efficient ({THEOREM_3})."
        at = dict(zip(self.problem.law.thetas, theta, strict=True))
        misses = (
            self.law.cgf.diff(t).xreplace(at) - x for t, x in zip(at, self.point, strict=True)
        )
        if all(self.case.holds(sympy.Eq(miss, 0)) for miss in misses):
            return replace(self._twist(moment), parameter=theta, reason=reason)
        return self._inefficient(reason, theta, [part for part, _ in self.minima], moment)

    def _twist_when_typical(self, theta: Point, moment: Expr) -> CaseConclusion:
        """At the mean the exponent is (r − 1)(θ·mean − Λ(θ)), which is negative unless θ = 0."""
        reason = "Where the event is not rare, any twist does harm."
        if all(self.case.holds(sympy.Eq(t, 0)) for t in theta):
            return CaseConclusion(True, reason, ZERO, parameter=theta)
        return self._inefficient(reason, theta, self._parts(), moment)

    def _best_twist(self, moment: Expr) -> CaseConclusion:
        """On the line: twist towards the minimiser, until the other side weighs as much."""
        usual = self._twist(moment)
        if usual.is_efficient:
            return usual
        if not self.on_line:
            return CaseConclusion(False, usual.reason)
        (near, far), power = sorted(self.nearest, key=lambda s: s is not self.best), moment - 1
        chord = (far.value - near.value) / (power * (near.point[0] - far.point[0]))
        value = near.value + power * (chord * near.point[0] - self.law.cgf_at(chord))
        return CaseConclusion(False, usual.reason, value, parameter=(chord,))

    def _given_mixture(self, twists: Sequence[Point], moment: Expr) -> CaseConclusion:
        """On the line its exponent is convex, and not positive at the mean."""
        thetas = [theta for (theta,) in twists]
        if any(map(self.law.outside, thetas)):
            raise NoFormulaError("a twist is not inside the domain of Λ")

        def covers(theta: Expr, minimum: PartMinimum) -> bool:
            tangent = theta * minimum.point[0] - self.law.cgf_at(theta)
            return self.case.above(minimum.value + (moment - 1) * tangent, moment * self.rate, True)

        reason = (
            "A mixture is efficient exactly where, at the nearest point on each side, one of its "
            "twists makes Λ*(x) + (r − 1)(θ·x − Λ(θ)) at least r · rate."
        )
        if all(any(covers(theta, minimum) for theta in thetas) for minimum in self.nearest):
            return CaseConclusion(
                True, reason, moment * self.rate, self.point, parameter=tuple(thetas)
            )
        return CaseConclusion(False, reason, parameter=tuple(thetas))

    def _conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        if isinstance(scheme, Twist):
            theta = scheme.theta
            return self._twist(moment) if theta is None else self._given_twist(theta, moment)
        if scheme == BestTwist():
            return self._best_twist(moment)
        if scheme == Adaptive():
            return self._by_construction(theorems.subsolution(self.rate), moment)
        if isinstance(scheme, TwistMixture) and scheme.twists and not scheme.times:
            is_simple = self.on_line and self.is_rare and {len(t) for t in scheme.twists} == {1}
            return self._given_mixture(scheme.twists, moment) if is_simple else None
        if scheme == TwistMixture() and all(part.is_convex for part, _ in self.minima):
            twists = tuple(minimum.twist for minimum in self.nearest[:: -1 if self.on_line else 1])
            steps = (Step("twists", "The twists of the mixture", twists),) * (not self.on_line)
            flat = tuple(theta for twist in twists for theta in twist)
            found = self._efficient(theorems.HALF_SPACES, moment, steps)
            return replace(found, parameter=flat, in_every_case=self.on_line)
        return None
