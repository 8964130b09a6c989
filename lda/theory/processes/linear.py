"""Shifts by a straight line, and the best slope: Baldi and Pacchiarotti (2006), section 8."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import ZERO, is_blurred, ties, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import ImplicitFunction, Measured
from lda.calculus.formulas.printing import brief
from lda.calculus.infimum import Infimum
from lda.calculus.univariate.bisection import bisect
from lda.calculus.univariate.local_minima import limit_at, spread
from lda.calculus.univariate.minima import PointValue
from lda.calculus.univariate.power_sums import closed_at
from lda.calculus.univariate.sampled import BEST_EFFORT
from lda.errors import InputError
from lda.models.gaussian.processes import S, T
from lda.problems.schemes import Linear, Plain
from lda.theory import theorems
from lda.theory.efficiency import Judgement, Step, Verdict
from lda.theory.judge import Conclusion, conclude
from lda.theory.processes import fractional
from lda.theory.processes.earlier import CROSSES_EARLIER, crosses_earlier
from lda.theory.processes.grids import landmarks
from lda.theory.processes.master import Master
from lda.theory.processes.over_time import Objective, infimum_over_time
from lda.theory.processes.study import ProcessStudy
from lda.theory.processes.verdicts import judge_shift
from lda.theory.theorems import BALDI_PACCHIAROTTI

_ROUNDS = 5


def _straight_path(study: ProcessStudy, moment: Expr) -> Judgement | None:
    """The judgement of the most likely path's own line, if that path is straight up to t*."""
    time = study.times[0]
    steepness = sympy.expand(study.process.ordered / S)
    if steepness.has(S) or time == 0:
        return None
    slope = study.amplitude(time) * steepness.xreplace({T: time})
    shown = study.twist[0] * closed_at(steepness, T, time)
    return judge_shift(study, study.unit_slope.scaled(slope, time), moment, (shown,))


def _saddle(study: ProcessStudy, r: Expr) -> tuple[Expr, Expr, Expr] | None:
    """The time, slope and value of the infimum over t of the maximum over slopes: equation (8.1).

    That value bounds the best moment rate from above.
    """
    energy, hurst = study.unit_slope.legs[0].energy, study.process.hurst
    if energy.has(ImplicitFunction) or study.diffusivity is not None:
        return None
    if hurst is not None:  # The factor is then constant.
        clock, time = fractional.clock_constant(hurst), study.times[0]
        slope = closed_at(study.piece_at(time).boundary / T, T, time) / (r * clock - r + 1)
        return time, slope, r * clock / (r * clock - r + 1) * study.rate
    parts = []
    for piece in study.pieces:
        best = r * energy * piece.boundary**2 / (2 * (r * piece.variance * energy - (r - 1) * T**2))
        low, high = (
            end if end.value == oo else PointValue(end.at, limit_at(best, T, end.at, side))
            for end, side in zip(piece.ends, (1, -1), strict=True)
        )
        parts.append(Objective((low, high), oo if piece.boundary == oo else best))
    minimum = infimum_over_time(parts, oo)
    time = minimum.minimisers[0].at
    piece = study.piece_at(time)
    slope = piece.boundary * T / (r * piece.variance * energy - (r - 1) * T**2)
    return None if time == 0 else (time, slope.xreplace({T: time}), minimum.value)


def _bisected(is_below: Callable[[float], bool], low: float, high: float) -> float:
    return float(bisect(lambda slope: is_below(float(slope)), low, high, steps=120)[0])


@dataclass
class _Parabolas:
    """At each time the master function is a parabola in the slope, above the moment rate."""

    study: ProcessStudy
    r: float
    rows: Array

    def add(self, times: Array, energies: Array) -> None:
        e, rise = self.study.problem.heights(times), (self.r - 1) * times
        with np.errstate(all="ignore"):
            rows = np.stack([rise**2, 2 * e * rise, e**2])
            rows /= 2 * self.study.process.covariances(times, times)
            rows[0] -= self.r * (self.r - 1) / 2 * energies
        self.rows = np.hstack([self.rows, rows[:, np.isfinite(rows).all(axis=0)]])

    def least(self, slope: float) -> float:
        return float(np.polyval(self.rows, slope).min())

    def _rises(self, slope: float) -> bool:
        square, linear, _ = self.rows[:, np.polyval(self.rows, slope).argmin()]
        return bool(2 * square * slope + linear > 0)

    @property
    def steepest(self) -> float:
        """A slope at which some parabola has come down to 0."""
        square, linear, constant = self.rows[:, self.rows[0] < 0]
        return float(((linear + np.sqrt(linear**2 - 4 * square * constant)) / (-2 * square)).min())

    @property
    def peak(self) -> float:
        return _bisected(self._rises, 0, self.steepest)

    def above(self, floor: float) -> tuple[float, float]:
        """The slopes at which every parabola is above this floor."""
        low = _bisected(lambda slope: self.least(slope) < floor, 0, self.peak)
        return low, _bisected(lambda slope: self.least(slope) > floor, self.peak, self.steepest)


def _outgrows(study: ProcessStudy, energy: Expr) -> bool:
    """Whether a line's energy outgrows the cost of late crossings, which ruins every slope."""
    last = study.pieces[-1]
    ratio = energy * last.variance / last.boundary**2
    return bool(last.boundary != oo and limit_at(ratio, T, oo, -1) == oo)


def _balanced(study: ProcessStudy, moment: Expr) -> tuple[Expr, Expr, Expr]:
    """Where several times share the infimum: the best slope, a fraction for it, and its rate.

    Each trial slope gives a lower bound, and its worst times give parabolas that cut from above.
    """
    unit, horizon = study.unit_slope, to_float(study.horizon)

    def minimum_at(slope: float) -> Infimum[PointValue]:
        return Master(study, unit.scaled(sympy.Rational(slope)), moment).infimum()

    start = to_float(study.times[-1]) / 8 or min(horizon, 1.0) / 64
    times = np.union1d(spread(start, horizon, 48), landmarks(study))
    model = _Parabolas(study, to_float(moment), np.empty((3, 0)))
    model.add(times, study.on_floats(unit.energy)(times, 0))
    slope, lower, error = 0.0, to_float(study.rate), 0.0
    if horizon == math.inf and (
        minimum_at(1e-40 * model.steepest).value == -oo
        if unit.energy.has(ImplicitFunction)
        else _outgrows(study, unit.legs[-1].energy)
    ):
        return ZERO, ZERO, study.rate
    for _ in range(_ROUNDS):
        if model.least(trial := model.peak) - lower <= 1e-14 * lower + 2 * error:
            break
        found = minimum_at(trial)
        if found.value != -oo and to_float(found.value) > lower:
            slope, lower, error = trial, to_float(found.value), float(ball(found.value, 64).rad())
        worst = np.array([to_float(each.at) for each in found.minima])
        worst = worst[worst < math.inf]
        model.add(worst, study.on_floats(unit.energy)(worst, BEST_EFFORT))
    margin = abs(model.least(model.peak) - lower) + 2 * error + 1e-14 * lower
    if slope == 0 and margin < 1e-8 * lower:
        return ZERO, ZERO, study.rate
    low, high = model.above(lower - margin)
    known = Measured(slope, max(high - slope, slope - low))
    return known, sympy.Rational(slope), Measured(lower, margin)


def _best(study: ProcessStudy, moment: Expr) -> Judgement:
    """The master function is concave in the slope, so a saddle point settles it."""
    straight = _straight_path(study, moment)
    if straight is not None and straight.verdict != Verdict.INEFFICIENT:
        return straight
    saddle = _saddle(study, moment)
    if saddle is not None:
        time, slope, value = saddle
        judgement = judge_shift(study, study.unit_slope.scaled(slope), moment, (slope,))
        if judgement.moment_rate is not None and ties(judgement.moment_rate, value):
            witness, reason = closed_at(T, T, time), judgement.reason
            if judgement.verdict == Verdict.INEFFICIENT:
                reason = (
                    f"No line is the most likely path, so even at the best slope the master "
                    f"function is below its bound at t = {brief(witness)} "
                    f"({BALDI_PACCHIAROTTI}, (8.1))."
                ) + (CROSSES_EARLIER if judgement.is_lower_bound else "")
            return replace(judgement, moment_rate=value, witness=(witness,), reason=reason)
    slope, chosen, value = _balanced(study, moment)
    judgement = judge_shift(study, study.unit_slope.scaled(chosen), moment, (slope,))
    source = f"{BALDI_PACCHIAROTTI}, Proposition 4.2"
    if conclusion := straight and theorems.no_efficient_twist(straight, source):
        reason = f"{conclusion.reason} The best slope trades one crossing time against another."
        conclusion = replace(conclusion, reason=reason, moment_rate=value)
    else:
        is_short = ball(moment * study.rate - value, 64) > 0
        conclusion = Conclusion(False if is_short else None, judgement.reason, value)
    master = Master(study, study.unit_slope.scaled(chosen), moment)
    balanced = (PointValue(m.point[0], m.value) for m in judgement.minima[:2])
    if judgement.is_lower_bound or any(crosses_earlier(master, m) for m in balanced):
        reason = conclusion.reason.removesuffix(CROSSES_EARLIER) + CROSSES_EARLIER
        conclusion = replace(conclusion, reason=reason, is_lower_bound=True)
    parameter = [] if is_blurred(slope) else [(slope,)]
    best = conclude(study, moment, conclusion, judgement.plan, parameter, judgement.witness)
    return replace(
        best,
        probe=judgement.probe,
        steps=judgement.steps,
        exponent=judgement.exponent,
        separation=judgement.separation,
    )


def linear_verdict(study: ProcessStudy, scheme: Linear, moment: Expr) -> Judgement:
    if scheme.slope is not None and (scheme.slope.is_infinite or scheme.slope.has(S, T)):
        raise InputError("The slope of a linear shift is a finite number, as in linear(2).")
    if scheme.slope == 0 or (scheme.slope is None and not study.is_rare):
        return replace(study.judgement(Plain(), moment), parameter=(ZERO,))
    if scheme.slope is not None:
        return judge_shift(study, study.unit_slope.scaled(scheme.slope), moment, (scheme.slope,))
    judgement = _best(study, moment)
    if study.process.hurst is None or study.process.is_brownian:
        return judgement
    clock = fractional.clock_constant(study.process.hurst)
    label = "c₂²/(2c₂² − 1)" if moment == 2 else "c₂²/(r·c₂² − r + 1)"
    factor = Step("linear_factor", label, clock / (moment * clock - moment + 1))
    return replace(
        judgement, steps=(*judgement.steps, Step("clock_constant", "c₂²", clock), factor)
    )
