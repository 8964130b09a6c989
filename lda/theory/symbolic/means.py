"""Sample means with free parameters (Dieker and Mandjes, 2005, section 3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

from sympy import Expr, Matrix, acot, oo, pi, sqrt

from lda.calculus.arithmetic.constants import ONE, ZERO
from lda.calculus.formulas.normal_form import Inequality, clauses
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Case
from lda.calculus.parametric.parametric_roots import ParametricRoot
from lda.certificates.statements.riccati import Affine
from lda.models.laws.vectors import Independent
from lda.problems.controls import Control, Formula, T
from lda.problems.mean import SampleMean
from lda.problems.schemes import Adaptive, BestTwist, Proposal, Scheme, Twist, TwistMixture
from lda.theory import theorems
from lda.theory.efficiency import Step
from lda.theory.given import require_shape
from lda.theory.symbolic.laws import LawInCase
from lda.theory.symbolic.parts import (
    Gaussian,
    Part,
    PartMinimum,
    Segment,
    control_value,
    gaussian_parts,
    product_parts,
    segments,
)
from lda.theory.symbolic.planar import PlanarPart
from lda.theory.symbolic.proposals import Compared, compared, proposal_conclusion
from lda.theory.symbolic.solution import CaseConclusion, NoFormulaError, Solution
from lda.theory.theorems import DIEKER_MANDJES, THEOREM_3
from lda.theory.vectors.control import control_steps


class MeanSolution(Solution):
    """The rate is the least Λ* over the parts of the region."""

    schemes = ("plain", "twist", "best_twist", "mixture", "adaptive")

    def __init__(self, problem: SampleMean, case: Case) -> None:
        super().__init__(problem, case)
        self.law = LawInCase(problem.law, case)
        self.on_line = problem.law.dimension == 1
        self.quickly_judged = ("twist", "mixture") if self.on_line else self.quickly_judged
        self.minima: list[tuple[Part, PartMinimum]] = []
        for part in self._parts:
            minimum = part.lowest((ZERO,) * problem.law.dimension)
            self.minima += [(part, minimum)] * (minimum.value != oo)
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

    @cached_property
    def _clauses(self) -> list[tuple[Inequality, ...]]:
        union = clauses(self.problem.region, self.problem.variables, self.case)
        return sorted(union, key=lambda clause: sorted(map(str, clause)))

    @cached_property
    def _parts(self) -> Sequence[Part]:
        return [part for clause in self._clauses for part in self._parts_of(clause)]

    @cached_property
    def _coordinates(self) -> list[LawInCase]:
        """Their laws, if they are independent."""
        model = self.problem.law
        is_product = isinstance(model, Independent) and len(model.parts) == model.dimension
        return [LawInCase(part, self.case) for part in model.parts] if is_product else []

    def _shapes(
        self, clause: Sequence[Inequality], law: LawInCase | None, coordinates: Sequence[LawInCase]
    ) -> Sequence[Part] | None:
        """Intervals, polyhedra, balls, boxes or half-spaces, if the law has formulas for them."""
        names = self.problem.variables
        if law and self.on_line:
            return segments(law, clause)
        if law and law.is_normal:
            return gaussian_parts(Gaussian(law), clause, names)
        return product_parts(coordinates, clause, names) if coordinates else None

    def _parts_of(self, clause: Sequence[Inequality]) -> Sequence[Part]:
        found = self._shapes(clause, self.law, () if self.law.is_normal else self._coordinates)
        return [PlanarPart(self.law, clause, self.problem.variables)] if found is None else found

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
        at = dict(zip(self.problem.law.thetas, theta, strict=True))
        return self.law.cgf_at(*theta) if self.on_line else self.law.cgf.xreplace(at)

    def _least(self, parts: Sequence[Part], tilt: Point) -> PartMinimum:
        minima = [part.lowest(tilt) for part in parts]
        free = [minimum for minimum in minima if minimum.side == 0 or minimum.value == -oo]
        return free[0] if free else self.case.least(minima, key=lambda minimum: minimum.value)

    def _worst(self, theta: Point, parts: Sequence[Part], moment: Expr) -> PartMinimum:
        """Where Λ*(x) + (r − 1)(θ·x − Λ(θ)) is least."""
        worst = self._least(parts, tuple((moment - 1) * t for t in theta))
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

    def given(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        if self.rate == oo:
            return None
        if isinstance(scheme, Proposal):
            found = compared(self, self.law, self._coordinates, scheme.law, moment)
            thetas = self.problem.law.thetas
            return found and proposal_conclusion(found, thetas, partial(self._under, found))
        if not isinstance(scheme, Twist) or scheme.theta is None:
            return None
        theta = scheme.theta
        require_shape(theta, self.problem.law.dimension)
        if any(theta) and not self.law.surrounds(theta):
            raise NoFormulaError("the twist is not inside the domain of Λ")
        reason = (
            f"Only the twist whose mean is the minimiser can be efficient ({THEOREM_3})."
            if self.is_rare
            else "Where the event is not rare, any twist does harm."
        )
        parts = [part for part, _ in self.minima] if self.is_rare else self._parts
        return replace(self._inefficient(reason, theta, parts, moment), misses=self._misses(theta))

    def _under(self, ratio: Compared) -> tuple[Expr, Point]:
        """The least I_q on the region, and where."""
        shapes = [self._shapes(clause, ratio.law, ratio.coordinates) for clause in self._clauses]
        if None in shapes:
            raise NoFormulaError("a part of the region has no formula under this proposal")
        parts = [part for own in shapes for part in own or ()]
        least = self._least(parts, (ZERO,) * len(self.problem.variables))
        return least.value, least.point

    def _misses(self, theta: Point) -> Point:
        """Where the minimiser's twist is only a name, the means are compared instead."""
        if any(own.is_infinite for own in self.twist):
            return (ONE,)
        if self.on_line and self.twist[0].has(ParametricRoot):
            return (self.law.mean_at(theta[0]) - self.point[0],)
        return tuple(t - own for t, own in zip(theta, self.twist, strict=True))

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

    def _value_gradient(self, moment: Expr) -> CaseConclusion | None:
        parts = [part for part, _ in self.minima]
        values = [control_value(part, Matrix(self.problem.variables)) for part in parts]
        if None in values and not self.on_line:
            return None
        found = theorems.value_function(len(parts) == 1 and parts[0].is_convex)
        steps = () if None in values else control_steps([each for each in values if each])
        rate = moment * self.rate if found.is_efficient else None
        return CaseConclusion(found.is_efficient, found.reason, rate, self.point, steps=steps)

    def _constant_gain(self, control: Formula, moment: Expr) -> CaseConclusion | None:
        """For a normal tail, and θ = θ* + k·(t·x* − x). With ω = √(r − 1)·σ²·k, the exponent is
        convex in the end of the path just where ω·cot ω ≥ √(r − 1)·ω, short of the blow-up.
        """
        affine, (part, *others) = Affine.of(self.problem, control), self._parts
        if not (affine and self.is_rare and isinstance(part, Segment)) or others:
            return None
        is_tail = part.interval.end(self.best.side).is_infinite
        if not is_tail or affine.gain.has(T) or not affine.follows(self.point, self.twist):
            return None
        root, reason = sqrt(moment - 1), "The Riccati equation bounds the gain that is efficient."
        angle, most = -root * affine.covariance[0] * affine.gain[0], acot(root)
        if self.case.above(most, angle, weakly=True) and self.case.above(angle, most - pi):
            return CaseConclusion(True, reason, moment * self.rate, self.point)
        return CaseConclusion(False, reason, -oo)

    def _conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        if scheme == Twist():
            return self._twist(moment)
        if scheme == BestTwist():
            return self._best_twist(moment)
        if isinstance(scheme, Control) and self.problem.law.independent:
            if twist := scheme.as_twist:
                return self.conclusion(twist, moment)
            if formula := scheme.formula(self.problem):
                return self._constant_gain(formula, moment)
            return None if scheme.given else self._value_gradient(moment)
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
