"""The derivation for a sample mean, and for a scan."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import sympy
from sympy import Expr, Function

from lda.calculus.arithmetic.constants import compare
from lda.calculus.infimum import Point
from lda.models.core.law import Law
from lda.problems.mean import SampleMean
from lda.problems.scan import Scan
from lda.problems.schemes import BestTwist, Plain, Proposal, Scheme, Twist, TwistMixture
from lda.theory.efficiency import Judgement
from lda.theory.explanation.explainer import Explainer, nth
from lda.theory.explanation.proposals import PROPOSAL_STEPS, ProposalSteps
from lda.theory.explanation.statements import CGF, CONJUGATE, RATE, Statement, dot, equal, names
from lda.theory.symbolic.solution import neat
from lda.theory.theorems import DIEKER_MANDJES

_MOST_TWISTS = 8
_LONGEST_EXPLICIT = 75
"""In characters. A longer exponent is clearer in terms of Λ* and Λ."""


class _OverMeans(Explainer):
    """The cost is a function of the mean x."""

    @cached_property
    def variables(self) -> Sequence[Expr]:  # type: ignore[override]
        return names("x", len(self.problem.variables))

    @cached_property
    def _point(self) -> Point:
        """The minimiser whose twist the study reports."""
        points, model = self.study.points, self.law and self.law.law
        if len(points) < 2 or self.problem.symbols or not model or model.dimension > 1:
            return self.study.first_point
        own = (p for p in points if compare(model.twist_at(p[0]), self.study.twist[0]) == 0)
        return next(own, points[-1])

    def introduce(self) -> None:
        super().introduce()
        self._place = Statement(())
        for i, star in enumerate(self.minimisers[0]):
            value, pick = next(iter(self._point[i:]), None), nth(lambda s: s.first_point, i)
            self._place &= equal(star, *self.draft.bind(star, value, pick))

    def minimise(self) -> None:
        (star,), count = self.minimisers, len(self.study.points)
        which = "The minimiser" if count < 2 else f"One of the {count} minimisers"
        statement = self._place & equal(RATE, self.cost(*star), *self.rate)
        self.draft.state(statement, f"{which}, and the rate.")
        if self.study.twist:
            self.twist_towards(star)


class MeanExplainer(_OverMeans):
    problem: SampleMean
    explained = frozenset({"twists"})

    @property
    def condition(self) -> Expr:
        return self.draft.plain(self.problem.region)

    @property
    def principle(self) -> str:  # type: ignore[override]
        source = "Cramér's theorem" if self.problem.law.independent else "The Gärtner–Ellis theorem"
        return f"{source}: the probability of the region decays like exp(−n·I*)."

    def cost(self, *point: Expr) -> Expr:
        return CONJUGATE(*point)

    def _twists(self, scheme: Scheme, judgement: Judgement) -> list[Sequence[Expr]] | None:
        """Those that the scheme draws under, if it is made of a few fixed ones."""
        size, flat = len(self.variables), judgement.parameter
        if isinstance(scheme, Plain):
            return []
        if not isinstance(scheme, Twist | BestTwist | TwistMixture):
            return None
        if not 0 < len(flat) <= size * _MOST_TWISTS or any(
            self.draft.plain(t).has(sympy.oo, -sympy.oo) for t in flat
        ):
            return None
        twists = [flat[i : i + size] for i in range(0, len(flat), size)]
        return [self.named_twist(twist) for twist in twists]

    def _log_weight(self, twists: Sequence[Sequence[Expr]]) -> Expr:
        """−(1/n)·log of the likelihood ratio at the mean x."""
        tangents = [dot(theta, self.variables) - CGF(*theta) for theta in twists]
        return sympy.Max(*tangents, evaluate=False) if len(twists) > 1 else sympy.Add(*tangents)

    def _explicit(self, judgement: Judgement, moment: Expr) -> Expr | None:
        """The exponent of one twist in closed form, if that is short."""
        assert self.law is not None
        found, theta = self.law.formulas, [*map(self.draft.plain, judgement.parameter)]
        if found.cgf is None or found.rate_function is None or len(theta) != len(self.variables):
            return None
        height = found.cgf.xreplace(dict(zip(self.law.thetas, theta, strict=True)))
        whole = found.rate_function + (moment - 1) * (dot(theta, self.variables) - height)
        if (
            whole.has(sympy.Float, sympy.Piecewise, sympy.nan)
            or len(str(whole)) > 4 * _LONGEST_EXPLICIT
        ):
            return None
        return tidy if len(str(tidy := neat(whole))) <= _LONGEST_EXPLICIT else None

    def _proposed(
        self, name: Function, scheme: Proposal, judgement: Judgement, moment: Expr
    ) -> bool:
        is_simple = len(self.variables) == 1 and self.problem.law.independent
        if not (is_simple and isinstance(scheme.law, Law) and self.law and self.has_inner_twist):
            return False
        if judgement.moment_rate in (None, -sympy.oo):
            return False
        steps = ProposalSteps(self.law, self.problem, scheme.law, moment)
        if is_derived := steps.exponent(name, judgement, bool(self.study.symbols)):
            self.explained |= PROPOSAL_STEPS
        return is_derived

    def exponent(self, name: Function, scheme: Scheme, judgement: Judgement, moment: Expr) -> bool:
        if isinstance(scheme, Proposal):
            return self._proposed(name, scheme, judgement, moment)
        if (twists := self._twists(scheme, judgement)) is None:
            return False
        function = name(*self.variables)
        formula = self.cost(*self.variables) + (moment - 1) * self._log_weight(twists)
        reason = (
            "The exponent of the moment: the cost of the mean x, and the exponent of the "
            f"likelihood ratio there ({DIEKER_MANDJES}, section 3.1)."
            if twists
            else "With no change of measure every weight is 1, so only the cost remains."
        )
        explicit = equal(function, self._explicit(judgement, moment))
        if explicit.relations and self.law and self.law.formulas.notes:
            reason += " Its closed form holds where that of Λ* does."
        self.draft.state(
            self.draft.define(function, formula) & explicit, reason, lambda i: i.twists
        )
        return True


class ScanExplainer(_OverMeans):
    problem: Scan
    principle = (
        "With the mean x the scan stops at k/n = max(δ, 1/g(x)), if that is in the window [δ, a], "
        "and each step costs Λ*(x) (Chan and Lai, 2011, section 3)."
    )

    def introduce(self) -> None:
        super().introduce()
        draft, g = self.draft, Function("g")(*self.variables)
        draft.state(draft.define(g, draft.plain(self.problem.continued)), "The function scanned.")
        self.condition = sympy.Ge(g, 1 / draft.plain(self.problem.window[1]), evaluate=False)

    def _time(self, *point: Expr) -> Expr:
        first = self.draft.plain(self.problem.window[0])
        return sympy.Max(first, 1 / Function("g")(*point), evaluate=False)

    def cost(self, *point: Expr) -> Expr:
        return self._time(*point) * CONJUGATE(*point)
