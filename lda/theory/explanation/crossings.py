"""The derivation for a walk or a Gaussian process that crosses a boundary."""

from __future__ import annotations

import sympy
from sympy import Expr, Function, oo

from lda.calculus.arithmetic.constants import order
from lda.calculus.arithmetic.implicit import ImplicitConstant
from lda.models.gaussian.processes import Process
from lda.problems.crossing import Crossing
from lda.problems.ruin import Ruin
from lda.problems.schemes import BestTwist, Plain, Scheme, Sequential, Twist, TwistMixture
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.explanation.explainer import Explainer
from lda.theory.explanation.statements import (
    CGF,
    CONJUGATE,
    RATE,
    TIME,
    S,
    T,
    equal,
    gradient,
    supremum,
)
from lda.theory.processes.master import Master, master_terms
from lda.theory.sides.study import SidesStudy
from lda.theory.theorems import BALDI_PACCHIAROTTI, DIEKER_MANDJES
from lda.theory.walks import shape

BOUNDARY, COVARIANCE = Function("e"), Function("K")
_JUMPS = (sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.sign)
_NEARBY = sympy.Rational(1, 10**12)
"""A relative step in time that passes a jump, and is too small to move a smooth boundary."""


class OverTime(Explainer):
    problem: Crossing
    variables = (T,)

    @property
    def sign(self) -> int:
        """Of the boundary that is likeliest to be met: 1 for the upper, and −1 for the lower."""
        return (
            self.study.near.sign
            if isinstance(self.study, SidesStudy)
            else min(self.problem.boundaries)
        )

    def _boundary(self, name: Function, sign: int, reason: str) -> None:
        boundary = nearest = self.draft.plain(self.problem.boundaries[sign])
        if boundary.has(*_JUMPS):
            sides = (boundary.xreplace({T: T * (1 + k * _NEARBY)}) for k in (-1, 1))
            nearest = (sympy.Min if sign > 0 else sympy.Max)(boundary, *sides, evaluate=False)
            reason += f" At a jump, its {'lower' if sign > 0 else 'higher'} value counts."
        self.draft.state(self.draft.define(name(T), nearest, boundary), reason)

    def introduce(self) -> None:
        super().introduce()
        horizon = self.draft.plain(self.problem.horizon)
        self.condition = sympy.And(T > 0, horizon == oo or sympy.Le(T, horizon))
        reason = f"The boundary, in the event that {self.problem.event}."
        if isinstance(self.problem, Ruin):
            claim = "one claim, less the premium earned since the one before"
            reason += f" A step is {'one unit of time' if self.problem.within else claim}."
        self._boundary(BOUNDARY, self.sign, reason)

    def _over_times(self, name: Function, scheme: Scheme, moment: Expr) -> bool:
        """State the exponent of the mixture over all crossing times, if that is the scheme."""
        verdict = self.study.judgement(scheme, moment).verdict
        if scheme != TwistMixture() or verdict != Verdict.EFFICIENT or self.study.time == 0:
            return False
        reason = (
            "A lower bound on the exponent of the moment. The mixture twists towards each time, so "
            "up to a power of n no crossing weighs more than exp(−n·I*). By Jensen's inequality "
            "below, the bound loses nothing at its infimum."
        )
        self.draft.state(self.draft.define(name(T), self.cost(T) + (moment - 1) * RATE), reason)
        return True

    def _time_and_rate(self) -> None:
        count = len(self.study.points)
        which = "The most likely time" if count < 2 else f"One of the {count} most likely times"
        statement = equal(TIME, *self.time) & equal(RATE, self.cost(TIME), *self._short_rate())
        self.draft.state(statement, f"{which}, and the rate.")

    def _short_rate(self) -> list[Expr]:
        if self.study.time is not None:
            self.draft.abbreviate(TIME, self.study.time)
        return [self.draft.short(form) for form in self.rate]


class WalkExplainer(OverTime):
    principle = (
        "The cheapest path to the boundary at time t is straight, by Mogul'skii's theorem and "
        f"convexity, so the probability decays like exp(−n·I*) ({DIEKER_MANDJES}, section 4)."
    )
    explained = frozenset({"adjustment_coefficient"})

    def cost(self, *point: Expr) -> Expr:
        return point[0] * CONJUGATE(BOUNDARY(*point) / point[0])

    def minimise(self) -> None:
        boundary = self.draft.plain(self.problem.boundaries[self.sign])
        is_root = any(step.name in self.explained for step in self.study.steps())
        if is_root and boundary.is_polynomial(T) and not boundary.diff(T).has(T):
            self._lundberg(boundary.xreplace({T: sympy.S.Zero}), boundary.diff(T))
        elif self.study.time == 0:
            self.draft.quote(equal(TIME, *self.time) & self.twist, " ".join(self.study.notes[:1]))
            self.draft.quote(equal(RATE, *self.rate), "The cost of that one step.")
        else:
            self._time_and_rate()
            self.twist_towards([BOUNDARY(TIME) / TIME])

    def _lundberg(self, start: Expr, slope: Expr) -> None:
        draft, (star,) = self.draft, self.stars
        draft.state(
            equal(CGF(star), slope * star) & self.twist,
            "The cost is convex in t, and stationary where the twist is the nonzero root of "
            "Lundberg's equation: the adjustment coefficient.",
        )
        draft.state(
            equal(TIME, start / (gradient([star]) - slope), *self.time),
            "The most likely time, at which the twisted walk's mean path meets the boundary.",
        )
        draft.state(equal(RATE, self.cost(TIME), start * star, *self.rate), "The rate.")
        if self.law and self.has_inner_twist:
            self.law.twisted(self.stars, self.study.twist, [BOUNDARY(TIME) / TIME])

    def exponent(self, name: Function, scheme: Scheme, judgement: Judgement, moment: Expr) -> bool:
        draft, power = self.draft, moment - 1
        if isinstance(scheme, Plain):
            reason = "With no change of measure every weight is 1, so only the cost remains."
            draft.state(draft.define(name(T), self.cost(T)), reason)
            return True
        if isinstance(scheme, TwistMixture):
            return self._over_times(name, scheme, moment) or self._stopped_mixture(
                name, scheme, judgement, moment
            )
        is_one_twist = isinstance(scheme, Twist | BestTwist | Sequential) and judgement.parameter
        if not (is_one_twist and self.has_inner_twist):
            return False
        (theta,) = self.named_twist(judgement.parameter)
        if (self.sign * theta).is_nonpositive:
            return False
        stopped = self.cost(T) + power * (theta * BOUNDARY(T) - T * CGF(theta))
        if isinstance(scheme, Sequential):
            reason = (
                "The exponent of the moment, for a twist that lasts until the crossing at time t "
                f"({DIEKER_MANDJES}, (4.6))."
            )
            draft.state(draft.define(name(T), stopped), reason)
            return True
        mu = draft.fresh("mu", "nu", "eta")
        early = stopped - (TIME - T) * (CGF(-power * theta) + power * CGF(theta))
        late = shape.late(theta, CGF(theta), power, TIME).value(CGF, mu, T, BOUNDARY(T))
        cases = (
            (stopped, sympy.Eq(T, TIME)),
            (early, T < TIME),
            (supremum(late, [mu], mu >= 0 if self.sign > 0 else mu <= 0), True),
        )
        draft.definitions.symbols[mu.name] = moment * theta, None  # Where its search starts.
        shown = sympy.Piecewise((early, T <= TIME), cases[-1], evaluate=False)
        reason = (
            "The exponent of the moment, for a twist that lasts until t*. After an earlier "
            f"crossing the path falls; before a later one it bends at t* ({DIEKER_MANDJES}, (4.5))."
        )
        draft.state(draft.define(name(T), sympy.Piecewise(*cases, evaluate=False), shown), reason)
        return True

    def _stopped_mixture(
        self, name: Function, scheme: TwistMixture, judgement: Judgement, moment: Expr
    ) -> bool:
        """For twists that each last until the crossing."""
        thetas = [self.named_twist((theta,))[0] for theta in judgement.parameter]
        is_stopped = bool(scheme.twists) != bool(scheme.times) and judgement.moment_rate is not None
        is_facing = all((self.sign * theta).is_nonpositive is not True for theta in thetas)
        if not (is_stopped and thetas and is_facing and self.has_inner_twist):
            return False
        gains = sympy.Max(*(t * BOUNDARY(T) - T * CGF(t) for t in thetas), evaluate=False)
        reason = (
            "The exponent of the moment. Each twist lasts until the crossing at time t "
            f"({DIEKER_MANDJES}, (4.6)), and the one that makes it likeliest sets its weight."
        )
        self.draft.state(self.draft.define(name(T), self.cost(T) + (moment - 1) * gains), reason)
        return True


class ProcessExplainer(OverTime):
    principle = (
        "The process is normal at each time, and the likeliest single time decides: the "
        f"probability decays like exp(−n·I*) ({BALDI_PACCHIAROTTI}, section 3)."
    )
    explained = frozenset({"variance", "cost", "amplitude", "path", "shift", "master_function"})

    def introduce(self) -> None:
        process, draft = self.problem.model, self.draft
        assert isinstance(process, Process)
        covariance, variance = draft.plain(process.covariance), draft.plain(process.variance)
        draft.state(
            draft.define(COVARIANCE(S, T), covariance) & equal(COVARIANCE(T, T), variance),
            f"The covariance of {process}.",
            lambda instance: [{T.name: instance.value(sympy.Rational(k, 7), {})} for k in (2, 5)],
        )
        super().introduce()

    def cost(self, *point: Expr) -> Expr:
        return BOUNDARY(*point) ** 2 / (2 * COVARIANCE(*point, *point))

    def minimise(self) -> None:
        draft, (star,) = self.draft, self.stars
        self._time_and_rate()
        path = Function("γ_star")
        draft.state(
            draft.define(path(T), star * COVARIANCE(TIME, T))
            & equal(star, BOUNDARY(TIME) / COVARIANCE(TIME, TIME))
            & self.twist,
            "The most likely path, which meets the boundary at t*. To twist is to shift the "
            f"process by it ({BALDI_PACCHIAROTTI}, (3.4)).",
        )

    def _in_symbols(self, formula: Expr) -> Expr:
        """With t* by name, where the study carries it as a constant of its own."""
        study = self.study.near.study if isinstance(self.study, SidesStudy) else self.study
        times = [t for t in getattr(study, "times", ())[:1] if isinstance(t, ImplicitConstant)]
        return self.draft.short(formula.xreplace(dict.fromkeys(times, TIME)))

    def exponent(self, name: Function, scheme: Scheme, judgement: Judgement, moment: Expr) -> bool:
        if self._over_times(name, scheme, moment):
            return True
        draft, master = self.draft, judgement.exponent
        reason = f"The master function, the exponent of the moment ({BALDI_PACCHIAROTTI}, (4.5))."
        if not isinstance(master, Master):
            formulas = [step.value for step in judgement.steps if step.name == "master_function"]
            for formula in formulas:
                draft.state(draft.define(name(T), draft.short(formula)), reason)
            return bool(formulas)
        index, moved = name.name[1:], master.shift
        if moved.anchor is not None and judgement.parameter == self.study.twist:
            moved = moved.scaled(self.stars[0] / master.study.amplitude(moved.anchor))
        elif self.sign < 0:
            moved = moved.scaled(sympy.S.NegativeOne)
        shift, energy = Function(f"γ{index}")(T), Function(f"v{index}")(T)
        defined = draft.define(shift, self._in_symbols(moved.path))
        defined &= draft.define(energy, self._in_symbols(moved.energy))
        draft.state(
            defined, f"The shift of {scheme}, and the variance of its log-likelihood ratio up to t."
        )
        gross, taken = master_terms(BOUNDARY(T), COVARIANCE(T, T), shift, energy, moment)
        draft.state(draft.define(name(T), gross - taken), reason)
        # Where paths cross before its minimiser, a theorem may give more than this infimum.
        found = judgement.moment_rate
        return found is None or order(master.infimum().value, found) == 0
