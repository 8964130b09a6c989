"""The verdict on resampling (Chan and Lai, 2011, section 3)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.infimum import Point
from lda.errors import InputError, UnsupportedError
from lda.models.autoregression.additive import Autoregression
from lda.models.core.increments import Increments
from lda.models.markov.additive import Markov
from lda.models.proposals.vector_ratio import Factor
from lda.problems.plans import Plan, Size
from lda.problems.problem import Problem
from lda.problems.queue import Queue
from lda.problems.resampling import Drift, Resampling
from lda.problems.schemes import Plain
from lda.theory import theorems
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.given import given_twist
from lda.theory.judge import Conclusion, conclude
from lda.theory.resampling.drift import UNCHECKED, chain_drift_fault, drift_fault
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


def _proposed(problem: Problem, scheme: Resampling) -> list[Factor]:
    if isinstance(problem, Queue) and isinstance(scheme.proposal, Markov):
        raise UnsupportedError(
            "A steady queue runs its chain backwards, so it takes no rival chain. Leave it out."
        )
    return [] if scheme.proposal is None else problem.factors(scheme.proposal)


def _dependence(twist_set: TwistSet, drift: Drift | None, moment: Expr) -> tuple[str, str | None]:
    """The result that covers these increments, and its hypothesis that fails or is unchecked."""
    law, is_one_twist = twist_set.law, twist_set.source == "Example 1"
    if law.independent:
        return twist_set.source, None
    if isinstance(law, Markov):
        fault = None if drift is None else chain_drift_fault(law, drift)
        return "Example 3" if is_one_twist else "Theorem 3", fault
    if not (isinstance(law, Autoregression) and is_one_twist):
        return "Theorem 4", f"{UNCHECKED} for this chain"
    if drift is not None:
        return "Theorem 4", drift_fault(law, drift, twist_set.twists[0][0], moment)
    light = law.noise.domain.low.is_infinite and law.noise.domain.high.is_infinite
    return "Theorem 4", None if light else "the drift condition (U4) needs lighter-tailed noise"


def _remark(scheme: Resampling) -> str:
    """What an efficient verdict rests on, beyond the paper's own choices."""
    drift = " The drift function satisfies (U1) to (U4)." * (scheme.drift is not None)
    proposal = (
        " The paper draws from the law itself. Under a proposal its bound holds too, because the "
        "weights keep their means, and their moments are finite with the factor p/q."
    )
    return drift + proposal * (scheme.proposal is not None)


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
    proposed = _proposed(study.problem, scheme)
    if study.rate == 0 or study.rate == oo:
        plain = study.judgement(Plain(), moment)
        return replace(plain, reason=f"{plain.reason} Nothing is resampled.")
    twist_set = replace(twist_set_of(study), proposed=proposed)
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
        source, unchecked = _dependence(twist_set, scheme.drift, moment)
        faults = finiteness(twist_set, moment), unchecked
        fault = "; and ".join(filter(None, faults)) if scheme.drift else faults[0] or unchecked
        conclusion = theorems.resampling(source, fault, scheme.particles, bool(theta))
        if conclusion.is_efficient:
            conclusion = replace(conclusion, reason=conclusion.reason + _remark(scheme))
    # Nothing is drawn under the twist, so the weights have no factor from the end states.
    return replace(conclude(study, moment, conclusion, plan, []), parameter=theta or ())
