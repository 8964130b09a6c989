"""Verdicts for an overflow within a window. Each moment has the exponent of a scheme for a walk."""

from dataclasses import replace
from functools import partial

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, order
from lda.errors import InputError
from lda.problems.plans import Plan, Size
from lda.problems.queue import Overflows
from lda.problems.schemes import Plain, Sequential, Twist, TwistMixture
from lda.theory import theorems
from lda.theory.efficiency import Judgement, Planner, Verdict
from lda.theory.given import given_weights
from lda.theory.judge import Conclusion, conclude
from lda.theory.queues import plans
from lda.theory.queues.study import QueueWindow
from lda.theory.walks.over_time import ExponentOverTime
from lda.theory.walks.verdicts import fixed_twist, stopped_twists, walk_twist

WHOLE_RUN = (
    "A twist from the first step weights every step, and not only those of the overflow. It is "
    "efficient only if it is the overflow's own twist θ, the overflow takes the whole window, and "
    "idle steps are rare enough for their weights: Λ(−(r − 1)·θ) ≤ Λ(θ) for the r-th moment."
)
RANDOM_START = (
    "The twist starts at a random step and lasts until the overflow. One start is where the "
    "overflow began, so no weight exceeds exp(−n · rate) by more than a power of n."
)
_FALLS = (
    "A path that falls far while the queue is empty has a weight that grows faster than the left "
    "tail decays, so the moment is infinite."
)
_MISSES = "None of these twists suits the overflows that dominate the moment. Leave them out."


def _for_queue(
    study: QueueWindow, of_walk: Judgement, moment: Expr, plan: Planner, reason: str
) -> Judgement:
    """The walk's verdict, with the queue's plan and a probe for the same exponent."""
    exponent = of_walk.exponent

    def probe(size: Size) -> Plan:
        own = plan(size)
        assert isinstance(own, Overflows) and isinstance(exponent, ExponentOverTime)
        return plans.probe(study, size, own, exponent, moment - 1)

    is_known = of_walk.verdict != Verdict.UNDECIDED and exponent is not None
    return replace(
        of_walk,
        plan=plan,
        probe=probe if of_walk.probe and is_known else None,
        reason=reason if is_known else of_walk.reason,
    )


def plain_verdict(study: QueueWindow, scheme: Plain, moment: Expr) -> Judgement:
    plan = partial(plans.from_first_step, study, theta=ZERO, is_kept=False)
    return conclude(study, moment, theorems.plain_monte_carlo(study.rate), plan, [])


def whole_run_verdict(study: QueueWindow, scheme: Twist | Sequential, moment: Expr) -> Judgement:
    """The worst path overflows in some time t, and falls for the rest of the window: before the
    overflow, or after it if the twist goes on. Either way the exponent is that of a walk whose
    twist lasts to the horizon.
    """
    theta = walk_twist(study, scheme.theta) if scheme.theta else (study.twist or [ZERO])[0]
    is_kept = isinstance(scheme, Twist)
    plan = partial(plans.from_first_step, study, theta=theta, is_kept=is_kept)
    if not is_kept and theta != 0 and (study.rate == 0 or order(theta, ZERO) < 0):
        found = stopped_twists(study, [theta], moment)
    else:
        found = fixed_twist(study, theta, study.problem.horizon, moment)
    return _for_queue(study, found, moment, plan, _FALLS if found.moment_rate == -oo else WHOLE_RUN)


def mixture_verdict(study: QueueWindow, scheme: TwistMixture, moment: Expr) -> Judgement:
    """The weight is at most a power of n times that of the twist that starts with the overflow,
    or of none. So the exponent is that of a walk under these twists and 0, until it crosses.
    """
    if scheme.times:
        raise InputError("A queue's mixture chooses its own starts. Write mixture([θ1, θ2]).")
    thetas = [walk_twist(study, theta) for theta in scheme.twists or ()]
    plan = partial(plans.from_random_start, study, thetas=thetas, weights=given_weights(scheme))
    if study.rate == oo:
        return study.judgement(Plain(), moment)
    if not thetas:
        conclusion = Conclusion(True, RANDOM_START)
        return conclude(study, moment, conclusion, plan, [study.twist], (study.time,))
    found = replace(stopped_twists(study, [*thetas, ZERO], moment), parameter=tuple(thetas))
    reason = RANDOM_START if found.verdict == Verdict.EFFICIENT else _MISSES
    return _for_queue(study, found, moment, plan, reason)
