"""Verdicts for the shifts of a Gaussian process, and for the mixture over crossing times.

Propositions and equations are those of Baldi and Pacchiarotti (2006).
"""

from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import compare, is_zero, order, ties, to_float
from lda.calculus.arithmetic.implicit import Measured, Numeric, variables
from lda.calculus.formulas.building import substitute
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Evidence, Infimum
from lda.calculus.univariate.local_minima import limit_at
from lda.calculus.univariate.minima import PointValue
from lda.calculus.univariate.power_sums import closed_at, inert
from lda.errors import InputError, UnsupportedError
from lda.models.gaussian.processes import HALF, S, T
from lda.problems.schemes import Plain, Sequential, Twist, TwistMixture
from lda.problems.shifts import T_STAR, Shift
from lda.theory.efficiency import Judgement, Step, Verdict
from lda.theory.processes import translations
from lda.theory.processes.formulas import rounded
from lda.theory.processes.grids import mixture_plan, probe_plan, shift_plan
from lda.theory.processes.master import Master
from lda.theory.processes.study import ZERO, ProcessStudy
from lda.theory.processes.translations import NO_SHIFT, Leg, Translation
from lda.theory.study import NEGLIGIBLE

SOURCE = "Baldi and Pacchiarotti, 2006"
CROSSES_EARLIER = " The path behind that value crosses earlier, so the true rate may be higher."


class ShiftJudgement(Judgement):
    """A judgement that keeps the master function behind it."""

    master: Master

    @classmethod
    def of(cls, judgement: Judgement, master: Master) -> "ShiftJudgement":
        made = cls(**{name: getattr(judgement, name) for name in Judgement.__dataclass_fields__})
        object.__setattr__(made, "master", master)
        return made


def revised(judgement: Judgement, **changes: object) -> Judgement:
    changed = replace(judgement, **changes)  # type: ignore[arg-type]
    return (
        ShiftJudgement.of(changed, judgement.master)
        if isinstance(judgement, ShiftJudgement)
        else changed
    )


def dips_before(study: ProcessStudy, time: Expr) -> bool:
    """Proposition 6.1: whether fBm's master function must dip just left of a most likely time.

    There the past predicts better than the present alone, by a multiple of (t* − t)^2H. That beats
    the boundary's own rise if that is quadratic; and, for H < 1/2, even if it is linear.
    """
    hurst = study.process.hurst
    if hurst is None or hurst == HALF:
        return False
    piece = next(p for p in study.pieces if ties(time, p.high) or order(time, p.high) < 0)
    value, slope, bend = (limit_at(piece.score.diff(T, k), T, time, -1) for k in range(3))
    if not ties(value, study.minimum.value) or slope.is_infinite:
        return False
    return order(hurst, HALF) < 0 or (ties(slope, ZERO) and not bend.is_infinite)


def _judged(master: Master, infimum: Infimum[PointValue]) -> tuple[Verdict, Evidence, Expr, str]:
    """The verdict, its evidence, the moment rate, and the reason."""
    study, anchor, value = master.study, master.shift.anchor, infimum.value
    time = brief(infimum.minimisers[0].at)
    side = compare(value, master.bound)
    by_theorem = anchor is not None and dips_before(study, anchor)
    if side == -1 and value == -oo:
        reason = (
            f"The master function falls without bound as t → {time}, so the moment has no rate."
        )
        return Verdict.INEFFICIENT, Evidence.PROOF, value, reason
    if side == -1:
        reason = (
            f"The master function is lowest at t = {time}, below its bound: crossings near that "
            f"time are seldom drawn and carry huge weights ({SOURCE}, Proposition 4.2)."
        )
        evidence = Evidence.PROOF if by_theorem else Evidence.of_sign(value - master.bound)
        return Verdict.INEFFICIENT, evidence, value, reason
    if by_theorem:
        reason = (
            f"The master function dips below its bound just before t* ({SOURCE}, Proposition 6.1), "
            "though by less than any digit shown."
        )
        return (
            Verdict.INEFFICIENT,
            Evidence.PROOF,
            value - Measured(0, 1e-150 * to_float(value)),
            reason,
        )
    if side == 0 and infimum.is_settled:
        reason = f"The master function is lowest at t*, where it meets its bound ({SOURCE}, (4.7))."
        return Verdict.EFFICIENT, infimum.evidence, master.bound, reason
    reason = (
        f"The master function meets its bound at t = {time} to every digit found, but a narrow "
        "dip below it could not be ruled out."
    )
    return (
        Verdict.UNDECIDED,
        Evidence.NUMERICAL,
        value - Measured(0, 1e-5 * abs(to_float(value))),
        reason,
    )


def _crosses_earlier(master: Master, time: Expr) -> bool:
    """Whether the path that attains the master function is across the boundary before its time."""
    study, q = master.study, to_float(master.moment) - 1
    if time.is_infinite or time == 0:
        return False
    times = to_float(time) * np.linspace(0, 1, 65)[1:]
    shift, boundary = q * master.shift.values(times), study.problem.heights(times)
    shared = study.process.covariances(times, times[-1:])
    with np.errstate(all="ignore"):
        path = (boundary[-1] + shift[-1]) * shared / shared[-1] - shift
        return bool((path - boundary > 1e-6 * np.abs(boundary))[:-1].any())


def _anchored(study: ProcessStudy, shift: Translation) -> Translation:
    """Note it if algebra shows that a user's shift begins as the most likely path."""
    if shift.anchor is not None or not study.is_rare or study.times[0] == 0:
        return shift
    time, first = study.times[0], shift.legs[0]
    if first.path.has(Numeric) or not (ties(first.high, time) or order(first.high, time) > 0):
        return shift
    shape = study.process.ordered.xreplace({S: T, T: time})
    differences = [first.path - a * shape for a in (study.amplitude(time), study.twist[0])]
    is_close = ties(differences[0].xreplace({T: inert(time * 3 / 7, differences[0])}), ZERO)
    return replace(shift, anchor=time) if is_close and any(map(is_zero, differences)) else shift


def judge_shift(
    study: ProcessStudy, shift: Translation, moment: Expr, parameter: tuple[Expr, ...] = ()
) -> Judgement:
    """The r-th moment decays at the infimum of the master function."""
    if study.rate == oo or (study.is_certain and study.time == 0):
        return unshifted(study, moment)
    master = Master(study, _anchored(study, shift), moment)
    infimum = master.infimum()
    verdict, evidence, value, reason = _judged(master, infimum)
    times = [node.at for node in infimum.minimisers]
    if verdict == Verdict.INEFFICIENT and _crosses_earlier(master, times[0]):
        reason += CROSSES_EARLIER
    gaps = [to_float(node.value - value) for node in infimum.others if value != -oo]
    witness = 0.0 if times[0].is_infinite or value == -oo else to_float(times[0])
    judgement = Judgement(
        verdict=verdict,
        moment_rate=value,
        evidence=Evidence.weakest(evidence, study.evidence),
        reason=reason,
        plan=lambda size: shift_plan(study, shift.values, size, witness),
        probe=None if value == -oo else lambda size: probe_plan(study, shift.values, size, witness),
        parameter=parameter,
        witness=(closed_at(T, T, times[0]),),
        steps=(Step("master_function", "master function", rounded(master.formula)),),
        separation=min((g for g in gaps if g > NEGLIGIBLE * abs(to_float(value))), default=np.inf),
    )
    return ShiftJudgement.of(judgement, master)


def unshifted(study: ProcessStudy, moment: Expr) -> Judgement:
    """Every moment of an indicator is the probability itself."""
    reason = (
        "Without a change of measure, about 1/p samples are needed to see the event once."
        if study.is_rare
        else "The event is not rare, so no change of measure is needed."
        if study.rate == 0
        else "The event is impossible, so every scheme returns exactly 0."
    )
    judgement = Judgement(
        verdict=Verdict.INEFFICIENT if study.is_rare else Verdict.EFFICIENT,
        moment_rate=study.rate,
        evidence=study.evidence,
        reason=reason,
        plan=lambda size: shift_plan(study, np.zeros_like, size),
        probe=(lambda size: probe_plan(study, np.zeros_like, size)) if study.is_rare else None,
        witness=() if study.time is None else (study.time,),
    )
    return ShiftJudgement.of(judgement, Master(study, NO_SHIFT, moment))


def most_likely_shift(study: ProcessStudy, time: Expr) -> Translation:
    return translations.towards(study.process, time).scaled(study.amplitude(time), time)


def _single(theta: tuple[Expr, ...]) -> Expr:
    if len(theta) != 1 or theta[0].is_infinite:
        raise InputError("The twist of a process is one finite number, as in twist(2).")
    return theta[0]


def _require_rare(study: ProcessStudy) -> Expr:
    if not study.is_rare:
        raise UnsupportedError(
            "This shift starts from the most likely time, but the event is not rare. Use plain."
        )
    return study.times[0]


def plain_verdict(study: ProcessStudy, scheme: Plain, moment: Expr) -> Judgement:
    return unshifted(study, moment)


def twist_verdict(study: ProcessStudy, scheme: Twist, moment: Expr) -> Judgement:
    """The shift θ·K(t*, ·), by default the most likely path."""
    theta = None if scheme.theta is None else _single(scheme.theta)
    if not study.is_rare and not theta:
        return revised(unshifted(study, moment), parameter=study.twist)
    time = _require_rare(study)
    if theta is None or compare(theta, study.twist[0]) == 0:
        return judge_shift(study, most_likely_shift(study, time), moment, study.twist)
    return judge_shift(
        study, translations.towards(study.process, time).scaled(theta), moment, (theta,)
    )


def sequential_verdict(study: ProcessStudy, scheme: Sequential, moment: Expr) -> Judgement:
    """Brownian motion with the drift a* throughout: section 5."""
    if study.diffusivity is None:
        raise UnsupportedError(
            "The scheme sequential needs independent increments, which only Brownian motion has. "
            "Use linear for a constant drift, or mixture."
        )
    theta = None if scheme.theta is None else _single(scheme.theta)
    if not study.is_rare and not theta:
        return revised(unshifted(study, moment), parameter=study.twist)
    unit = Translation([Leg(oo, study.variance, study.variance)])
    if theta is None or (study.is_rare and compare(theta, study.twist[0]) == 0):
        time = study.times[0]
        return judge_shift(study, unit.scaled(study.amplitude(time), time), moment, study.twist)
    return judge_shift(study, unit.scaled(theta), moment, (theta,))


def shift_verdict(study: ProcessStudy, scheme: Shift, moment: Expr) -> Judgement:
    given = next(f for f in (scheme.path, scheme.integrand, scheme.after) if f is not None)
    for name in sorted(symbol.name for symbol in variables(given) - {T, T_STAR}):
        raise InputError(f"{name} in the shift has no value. Give one, as in --set {name}=1.")
    if given.has(T_STAR):
        given = substitute(given, {T_STAR: _require_rare(study)})
    if scheme.path is not None:
        shift = translations.along(study.process, given, study.horizon)
    elif scheme.integrand is not None:
        shift = translations.integrated(study.process, given, ZERO, study.horizon)
    else:
        shift = most_likely_shift(study, time := _require_rare(study))
        if not ties(time, study.horizon):
            later = translations.integrated(study.process, given, time, study.horizon)
            shift = translations.continued(shift, later)
    return judge_shift(study, shift, moment)


def mixture_verdict(study: ProcessStudy, scheme: TwistMixture, moment: Expr) -> Judgement:
    if scheme.twists or scheme.times:
        raise UnsupportedError(
            "For a process, the mixture is over all crossing times. Write mixture, with no list."
        )
    if not study.is_rare:
        return unshifted(study, moment)
    reason = (
        "Each crossing time has its own drift, mixed in proportion to its chance, so no weight "
        "exceeds exp(−n · rate) by more than a power of n."
        if study.process.is_brownian
        else "A crossing time is drawn in proportion to its marginal tail. No weight exceeds the "
        "sum of those tails, so on a grid the relative error is bounded in n."
    )
    return Judgement(
        verdict=Verdict.EFFICIENT,
        moment_rate=moment * study.rate,
        evidence=Evidence.PROOF,
        reason=reason,
        plan=lambda size: mixture_plan(study, size),
        witness=(sympy.S(study.time),),
    )
