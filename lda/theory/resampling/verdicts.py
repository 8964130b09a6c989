"""The verdict on resampling (Chan and Lai, 2011, section 3)."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.infimum import Point
from lda.errors import InputError
from lda.models.autoregression.additive import Autoregression
from lda.models.core.increments import Increments
from lda.models.markov.additive import Markov
from lda.problems.plans import Plan, Size
from lda.problems.resampling import Resampling
from lda.problems.schemes import Plain
from lda.theory import theorems
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.given import given_twist
from lda.theory.judge import Conclusion, conclude
from lda.theory.resampling.moments import finiteness
from lda.theory.resampling.plans import particles
from lda.theory.resampling.twist_sets import TwistSet
from lda.theory.study import Study


def _checked(law: Increments, scheme: Resampling) -> Point | None:
    if scheme.drift is not None and law.independent:
        raise InputError(
            f"A drift function depends on the state of a chain, and {law} has none. Leave it out."
        )
    return None if scheme.theta is None else given_twist(law, scheme.theta, finite=True)


def _dependence(twist_set: TwistSet, scheme: Resampling) -> tuple[str, str | None]:
    """The result that covers these increments, and what is unchecked if none does."""
    law = twist_set.law
    if law.independent:
        return twist_set.source, None
    if isinstance(law, Markov):  # On finitely many states, every u is bounded above and below.
        return "Example 3" if twist_set.source == "Example 1" else "Theorem 3", None
    if isinstance(law, Autoregression) and scheme.drift is None and twist_set.source == "Example 1":
        light = law.noise.domain.low.is_infinite and law.noise.domain.high.is_infinite
        return "Theorem 4", None if light else "the drift condition (U4) needs lighter-tailed noise"
    return "Theorem 4", "the drift conditions (U1) to (U4) could not be checked for this chain"


def _imitating(twisted: Judgement) -> Conclusion:
    """Particles that never merge add the twist's own moment, over a power of m, to the group's."""
    if twisted.verdict != Verdict.INEFFICIENT:
        reason = (
            "With this twist the weights are not bounded on the event, as Chan and Lai's (2011) "
            "proofs need. Leave theta out, to have the weights chosen."
        )
        return Conclusion(None, reason)
    reason = (
        "Resampling does no better than the twist that it imitates, and that twist is "
        f"inefficient. {twisted.reason}"
    )
    return Conclusion(False, reason, witness=twisted.witness)


def resampling_verdict(
    twist_set_of: Callable[[Any], TwistSet], study: Study, scheme: Resampling, moment: Expr
) -> Judgement:
    """The first argument chooses the twists in the weights, for this kind of problem."""
    assert isinstance(study.problem.model, Increments)
    theta = _checked(study.problem.model, scheme)
    if study.rate == 0 or study.rate == oo:
        plain = study.judgement(Plain(), moment)
        return replace(plain, reason=f"{plain.reason} Nothing is resampled.")
    twist_set = twist_set_of(study)
    if twist_set.level is None:
        twist_set = replace(twist_set, twists=[study.twist], times=[max(twist_set.times)])
        if theta is None or theorems.is_among(theta, [study.twist]):
            theta = study.twist

    def plan(size: Size) -> Plan:
        level = (
            to_float(twist_set.level)
            if isinstance(twist_set.level, Expr)
            else twist_set.level or 0.0
        )
        if level == math.inf:  # No crossing comes before the first step.
            level = to_float(study.rate * size.n)
        return particles(twist_set, scheme, theta, level, size)

    if theta is not None and (twist_set.level is not None or theta != study.twist):
        conclusion = _imitating(study.judgement(twist_set.twisted(theta), moment))
    else:
        source, unchecked = _dependence(twist_set, scheme)
        fault = finiteness(twist_set, moment)
        conclusion = theorems.resampling(source, fault or unchecked, scheme.particles, bool(theta))
    # Nothing is drawn under the twist, so the weights have no factor from the end states.
    return replace(conclude(study, moment, conclusion, plan, []), parameter=theta or ())
