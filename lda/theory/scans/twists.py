"""Verdicts for plain Monte Carlo, one twist and mixtures of twists, on a scan."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import compare, to_float
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Evidence, Infimum, Point
from lda.errors import InputError
from lda.models.core.cumulant import ZERO
from lda.models.core.dependent import Dependent
from lda.problems.plans import Plan, Size
from lda.problems.scan import ScanTwists
from lda.problems.schemes import Plain, Twist, TwistMixture
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.scans.cover import cover_plan
from lda.theory.scans.stops import Stop
from lda.theory.scans.study import ScanStudy, SpaceScan, written
from lda.theory.twist_rays import twist_and_mean


def _fixed(
    thetas: Sequence[Point], weights: Sequence[float] | None = None
) -> Callable[[Size], Plan]:
    return lambda size: ScanTwists.of(thetas, weights)


def _aimed_at(study: ScanStudy, stops: Sequence[Stop]) -> Callable[[Size], Plan]:
    def plan(size: Size) -> Plan:
        counts = (to_float(size.n * stop.time) for stop in stops)
        found = (
            twist_and_mean(study.standard, s.theta, s.point, k)
            for s, k in zip(stops, counts, strict=True)
        )
        return ScanTwists.of([study.standard.rounded_twist(twist) for twist, _ in found])

    return plan


def _is_approximate(study: ScanStudy) -> bool:
    return isinstance(study.law, Dependent) and study.law.approximate


def _efficient(
    study: ScanStudy, moment: Expr, reason: str, plan: Callable[[Size], Plan]
) -> Judgement:
    return Judgement(
        verdict=Verdict.EFFICIENT,
        moment_rate=moment * study.rate,
        evidence=Evidence.NUMERICAL if _is_approximate(study) else Evidence.PROOF,
        reason=reason,
        plan=plan,
        witness=study.points[-1] if study.points else (),
        separation=2 * study.separation,
    )


def _doubted(
    study: ScanStudy, judgement: Judgement, thetas: Sequence[Point], moment: Expr
) -> Judgement:
    """An unbounded eigenfunction may spoil what the exponents promise."""
    law = study.law
    if not isinstance(law, Dependent):
        return judgement
    aims = [stop.theta for stop in study.infimum.minimisers if stop.is_finite]
    doubts = (law.doubt(theta, aim, moment) for theta in thetas for aim in aims)
    doubt = next(filter(None, doubts), None) if judgement.verdict == Verdict.EFFICIENT else None
    if doubt is None:
        return judgement
    return replace(judgement, verdict=Verdict.UNDECIDED, moment_rate=None, reason=doubt)


def plain_verdict(study: ScanStudy, scheme: Plain, moment: Expr) -> Judgement:
    """Every moment of an indicator is the probability itself."""
    plan = _fixed([(ZERO,) * study.law.dimension])
    if study.rate == oo:
        return _efficient(
            study, moment, "The event is impossible, so every scheme returns 0.", plan
        )
    if study.rate == 0:
        return _efficient(study, moment, "The event is not rare, and every weight is 1.", plan)
    return Judgement(
        verdict=Verdict.INEFFICIENT,
        moment_rate=study.rate,
        evidence=Evidence.PROOF,
        reason="Without a change of measure, about 1/p samples are needed to see the event once.",
        plan=plan,
        probe=lambda size: cover_plan(study.standard, study.cover(size)),
        witness=study.points[-1],
        separation=study.separation,
    )


def _judged(study: ScanStudy, found: Infimum[Stop], moment: Expr) -> tuple[Verdict, str]:
    """A path that runs straight to x first stops at τ(x), so a low valley is a true witness."""
    bound = moment * study.rate
    if not found.minimisers:
        return Verdict.UNDECIDED, "The search for the moment's exponent found no minimum."
    worst = found.minimisers[0]
    if worst.value == -oo:
        return Verdict.INEFFICIENT, (
            f"The weights grow as x → {written(worst.point)} faster than the tail of the law "
            "decays, so the moment is infinite for every n."
        )
    if isinstance(study, SpaceScan) and to_float(worst.value) > to_float(bound) * (1 - 1e-5):
        return Verdict.UNDECIDED, (
            "A search found no mean at which the weights are too large, but g is not concave, so "
            "nothing proves that there is none."
        )
    signs = {compare(stop.value, bound) for stop in found.minimisers}
    if -1 in signs:
        return Verdict.INEFFICIENT, (
            f"Paths that stop at k/n = {brief(worst.time)} with a mean near {written(worst.point)} "
            "are seldom drawn and carry huge weights, which dominate the variance."
        )
    if signs == {0} and found.is_settled and not found.is_lower_bound:
        return Verdict.EFFICIENT, (
            "Wherever and whenever the scan stops, the weight is too small or the path too "
            "unlikely to outweigh the minimiser."
        )
    return Verdict.UNDECIDED, (
        f"At x = {written(worst.point)} the condition for efficiency holds with equality to every "
        "digit tried, but digits alone cannot prove it."
    )


def judge_twists(
    study: ScanStudy, thetas: Sequence[Point], moment: Expr, weights: Sequence[float] | None = None
) -> Judgement:
    """Each twist lasts until the scan stops, so the weight is exp(−k · max(θ·x − Λ(θ)))."""
    if study.rate == oo or not any(t for theta in thetas for t in theta):
        return study.judgement(Plain(), moment)
    plan, parameter = _fixed(thetas, weights), tuple(t for theta in thetas for t in theta)
    if study.is_dominated and study.twist in thetas:
        reason = (
            "g is concave, so the event lies beyond one plane in time and space, and under the "
            "minimiser's twist no weight on it exceeds exp(−n · rate)."
        )
        judgement = replace(_efficient(study, moment, reason, plan), parameter=parameter)
        return _doubted(study, judgement, thetas, moment)
    found = study.moment_infimum(thetas, moment)
    verdict, reason = _judged(study, found, moment)
    evidence = Evidence.weakest(found.evidence, study.evidence)
    if verdict == Verdict.INEFFICIENT and not isinstance(study, SpaceScan):
        margin = found.value if found.value.is_infinite else found.value - moment * study.rate
        evidence = Evidence.weakest(Evidence.of_sign(margin), study.evidence)
    stops = [s for s in (*found.minimisers, *found.others[:4]) if not s.point[0].is_infinite]
    hidden = verdict != Verdict.EFFICIENT and stops and not found.value.is_infinite
    judgement = Judgement(
        verdict=verdict,
        moment_rate=None if found.is_lower_bound else found.value,
        evidence=evidence,
        reason=reason,
        plan=plan,
        probe=_aimed_at(study, stops) if hidden else None,
        parameter=parameter,
        witness=found.minimisers[0].point if found.minimisers else (),
        separation=study.separation_of(found),
    )
    return _doubted(study, judgement, thetas, moment)


def _checked(study: ScanStudy, theta: Sequence[Expr]) -> Point:
    if len(theta) != study.law.dimension:
        raise InputError(
            f"A twist of {study.law} has {study.law.dimension} coordinate(s), but got {len(theta)}."
        )
    if any(t.is_infinite for t in theta):
        raise InputError("A scan needs finite twists. Give a large one, or use the scheme mixture.")
    study.law.require_twist(theta)
    return tuple(theta)


def twist_verdict(study: ScanStudy, scheme: Twist, moment: Expr) -> Judgement:
    if scheme.theta:
        return judge_twists(study, [_checked(study, scheme.theta)], moment)
    if study.twist and study.twist[0].is_infinite:
        return Judgement(
            verdict=Verdict.UNDECIDED,
            moment_rate=None,
            evidence=Evidence.PROOF,
            reason="The minimiser is the edge of the support, whose twist is infinite and would "
            "miss the rest of the event. A large finite one is drawn in its place.",
            plan=_aimed_at(study, study.infimum.minimisers[-1:]),
            parameter=study.twist,
        )
    return judge_twists(study, [study.twist], moment)


def mixture_verdict(study: ScanStudy, scheme: TwistMixture, moment: Expr) -> Judgement:
    if scheme.times:
        raise InputError(
            "In a scan each twist lasts until the scan stops, so a mixture takes no times. "
            "Write mixture([θ1, θ2])."
        )
    if scheme.twists:
        weights = scheme.weights and [
            to_float(w / sympy.Add(*scheme.weights)) for w in scheme.weights
        ]
        return judge_twists(study, [_checked(study, t) for t in scheme.twists], moment, weights)
    if study.rate == 0 or study.rate == oo:
        return study.judgement(Plain(), moment)
    reason = (
        "Every mean and time at which the scan can stop has a twist close to its own, from a net "
        "that is refined as n grows. So no weight that matters exceeds exp(−n · rate) by more "
        "than a power of n (as in Chan and Lai, 2011, Lemma 1)."
    )
    judgement = _efficient(
        study, moment, reason, lambda size: cover_plan(study.standard, study.cover(size, moment))
    )
    judgement = replace(judgement, evidence=Evidence.weakest(judgement.evidence, study.evidence))
    return _doubted(
        study, judgement, [s.theta for s in study.infimum.minimisers if s.is_finite], moment
    )
