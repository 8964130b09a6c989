"""The best shift of all, which Baldi and Pacchiarotti (2006, Remark 6.1) leave open.

The master function is concave in the shift at each time, so its infimum is too. On a grid the
maximum can only be higher, and it falls to the true one as the grid is refined.
"""

import itertools
import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, is_blurred, ties, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import Measured
from lda.calculus.optimize.interior_point import Quadratics
from lda.calculus.univariate.local_minima import spread
from lda.calculus.univariate.sampled import extrapolated
from lda.models.gaussian.processes import T
from lda.problems.schemes import BestTwist, Linear, Sequential, Twist
from lda.theory import theorems
from lda.theory.efficiency import Judgement, Step, Verdict
from lda.theory.judge import Conclusion, conclude
from lda.theory.processes.earlier import CROSSES_EARLIER, allowing_for_earlier, is_smooth_fractional
from lda.theory.processes.grids import landmarks, probe_plan, scores, shift_plan
from lda.theory.processes.master import Master
from lda.theory.processes.projection import clustered, factor_at, random_times
from lda.theory.processes.study import ProcessStudy
from lda.theory.processes.translations import Leg, Translation
from lda.theory.processes.verdicts import fails_just_before, judge_shift, most_likely_shift

_SIZES = (20, 40, 80, 160, 320)
_SHOWN_STEPS, _SHOWN_ERROR = 20, 2e-7
"""The best shift is reported at so many steps, and to six digits, as a formula's constants are."""
_REACH = 6
"""Times more than so many times as many standard deviations away cannot hold the optimum down."""
_HOLDS, _ACROSS = 1e-4, 1e-6
"""Smaller shares of the largest multiplier, and of the boundary, are the solver's error."""


@dataclass(frozen=True)
class GridOptimum:
    """The shift Σ coefficient·K(time, ·), and a bracket of the best moment rate on those times."""

    times: Array
    coefficients: Array
    lower: float
    upper: float
    witness: float
    last_weight: float
    crosses_earlier: bool
    """Whether a path that holds the optimum down does. Then the true optimum may be higher."""


def best_on(study: ProcessStudy, times: Array, moment: float, noise: float = 1) -> GridOptimum:
    """The unknown is the shift in the basis of innovations, in which vₜ is a sum of squares."""
    from scipy.linalg import solve_triangular

    times = random_times(study.process, times)
    z = scores(study, times)
    unit = float(z.min())
    binding = np.flatnonzero(z <= 5 * _REACH * unit)
    if not study.process.is_analytic:
        times = times[: binding[-1] + 1]
    factor = factor_at(study.process, times, noise)
    rows = factor[binding] / np.linalg.norm(factor[binding], axis=1)[:, None]
    reach = (np.arange(len(times)) <= binding[:, None]) | study.process.is_analytic
    q = moment - 1
    found = Quadratics(z[binding] / unit, rows, reach.astype(float), q, moment * q / 2).maximin()
    coefficients = unit * solve_triangular(factor.T, found.point, lower=False)
    witness = float(times[binding][found.weights.argmax()])
    bracket = unit**2 * found.lower, unit**2 * found.upper
    held = binding[found.weights > _HOLDS * found.weights.max()]
    deviations = np.linalg.norm(factor, axis=1)
    levels = z + q * unit * (factor @ found.point) / deviations
    paths = levels[held, None] * (factor[held] @ factor.T) / np.outer(deviations[held], deviations)
    is_across = (paths > levels + _ACROSS * unit) & (np.arange(len(times)) < held[:, None])
    last_weight = float(found.weights[-1])
    return GridOptimum(times, coefficients, *bracket, witness, last_weight, bool(is_across.any()))


def _window(study: ProcessStudy) -> float:
    """The time after which the boundary is out of reach."""
    start = to_float(study.times[-1]) or 1e-6 * min(to_float(study.horizon), 1.0)
    end = min(to_float(study.horizon), 1e12 * start)
    times = np.union1d(np.geomspace(start, end, 600), landmarks(study))
    near = np.flatnonzero(scores(study, times) <= _REACH * math.sqrt(2 * to_float(study.rate)))
    return float(times[min(near[-1] + 1, len(times) - 1)]) if len(near) else end


def _refined(study: ProcessStudy, moment: float) -> tuple[GridOptimum, float, float]:
    """The finest optimum, the limit of the values, and the error of that."""
    end, marks = _window(study), landmarks(study)
    marks = marks[marks < end * (1 - 1e-9)]
    edges = [0.0, *np.sort(marks[np.argsort(scores(study, marks))[:7]]).tolist(), end]

    hurst = study.process.hurst
    is_rough = hurst is not None and to_float(hurst) < 0.7
    likeliest = [to_float(time) for time in study.times]

    def grading(time: float) -> float:
        """The optimum is singular at t*. Crowding there costs a smooth process its precision."""
        if 0 < time < end or np.isclose(time, likeliest, rtol=1e-9, atol=0).any():
            return 3 if is_rough and not study.process.is_brownian else 2
        return 1

    def solved(size: int, noise: float = 1) -> GridOptimum:
        count = size // _SIZES[0] * (_SIZES[0] // (len(edges) - 1))
        grids = (clustered(a, b, count, (grading(a), grading(b))) for a, b in pairwise(edges))
        times = np.unique(np.concatenate(list(grids)))
        return best_on(study, times, moment, noise)

    optima = [solved(size) for size in _SIZES]
    finest = optima[-1]
    value, error = extrapolated([optimum.upper for optimum in optima])
    error += 4 * max(abs(o.upper - o.lower) for o in optima[-2:])
    if not (is_rough or study.process.factors):
        error += 2 * abs(solved(_SIZES[-2], 100).upper - optima[-2].upper)
    if end < to_float(study.horizon):
        error += finest.last_weight * value
    return finest, value, error


def _fading_drift(study: ProcessStudy, moment: Expr) -> Translation | None:
    """For a Markov process, a shift that floats find efficient, for the master function to confirm.

    On the clock x of the underlying Brownian motion, which is 1 at t*, its drift is that of the
    most likely path until then, and b·x^−p times that afterwards.
    """
    time, r, end = study.times[-1], to_float(moment), _window(study)
    if not study.process.factors or ties(time, study.horizon):
        return None
    early, late = study.process.factors
    clock = sympy.powsimp(early / late) / (early / late).xreplace({T: time})
    marks, start = landmarks(study), to_float(time)
    times = np.union1d(spread(start, end, 200), [*marks[marks > start], end])
    x, z = study.on_floats(clock)(times), scores(study, times) / math.sqrt(2 * to_float(study.rate))

    def grown(x: Any, b: Any, p: Any, power: int) -> Any:
        return 1 + b**power * (x ** (1 - power * p) - 1) / (1 - power * p)

    def margin(b: Expr, p: Expr) -> float:
        with np.errstate(all="ignore"):
            path, energy = (grown(x, float(b), float(p), power) for power in (1, 2))
            master = (z + (r - 1) * path / np.sqrt(x)) ** 2 - r * (r - 1) * energy
            margins = (master - r) / np.minimum(x - 1, 1) ** 2
        return float(margins[np.isfinite(x) & np.isfinite(z)].min(initial=math.inf))

    factors = [sympy.Rational(k, 4) for k in range(1, 9)]
    powers = [sympy.Rational(k, 40) for k in range(1, 120, 2)]
    b, p = sympy.S.One, sympy.S.Zero  # If it need not fade, the formula is far simpler.
    if not margin(b, p) > 0:
        b, p = max(itertools.product(factors, powers), key=lambda choice: margin(*choice))
    if not (clock.has(T) and margin(b, p) > 0):
        return None
    before = most_likely_shift(study, time).legs[0]
    path, energy = (part.xreplace({T: time}) for part in (before.path, before.energy))
    path *= late / late.xreplace({T: time}) * grown(clock, b, p, 1)
    after = (part.xreplace({abs(T): T}) for part in (path, energy * grown(clock, b, p, 2)))
    return Translation([before, Leg(oo, *after)], time)


def _obstacle(study: ProcessStudy, moment: Expr) -> Conclusion | None:
    """Why no shift is efficient, if the most likely path already fails before t*."""
    time = study.times[-1]
    before = fails_just_before(study, time)
    if before is None and time != 0:
        master = Master(study, most_likely_shift(study, time), moment)
        infimum = master.infimum(until=time)
        computed = theorems.master_function_criterion(infimum, master.bound)
        before = allowing_for_earlier(master, infimum, computed, until=time)
    return before and theorems.no_efficient_shift(before)


def best_twist_verdict(study: ProcessStudy, scheme: BestTwist, moment: Expr) -> Judgement:
    simpler = {Twist(): True, Sequential(): study.diffusivity is not None}
    simpler[Linear()] = (
        bool(study.process.factors) and study.diffusivity is None and study.allows_slopes
    )
    for simple in (scheme for scheme, applies in simpler.items() if applies):
        if study.judgement(simple, moment).verdict == Verdict.EFFICIENT:
            return study.judgement(simple, moment)
    obstacle = _obstacle(study, moment)
    fading = _fading_drift(study, moment) if obstacle is None else None
    if fading and (judgement := judge_shift(study, fading, moment)).verdict == Verdict.EFFICIENT:
        return judgement
    return _numerical(study, moment, obstacle)


def _tabulated(study: ProcessStudy, best: GridOptimum) -> tuple[tuple[Expr, Expr], ...]:
    """The shift at evenly spaced times, and at t*, where it may have a kink.

    These are the numbers of the shift that was found, which need not be the only best one.
    """
    even = np.linspace(0, best.times[-1], _SHOWN_STEPS + 1)
    times = np.unique([float(f"{t:.6g}") for t in (*even, *map(to_float, study.times))])
    values = study.process.covariances(times[:, None], best.times) @ best.coefficients
    shown = (Measured(v, _SHOWN_ERROR * abs(v)) if v else ZERO for v in values.tolist())
    return tuple(zip((sympy.Rational(f"{t:.6g}") for t in times), shown, strict=True))


def _numerical(study: ProcessStudy, moment: Expr, obstacle: Conclusion | None) -> Judgement:
    r, bound = to_float(moment), to_float(moment * study.rate)
    finest, value, error = _refined(study, r)

    def path(times: Array) -> Array:
        """Solved again on the simulation's own grid, where that is affordable."""
        is_small = len(times) <= 2 * _SIZES[-1] and not study.process.is_brownian
        best = best_on(study, times, r) if is_small else finest
        found: Array = study.process.covariances(times[:, None], best.times) @ best.coefficients
        return found

    if obstacle is not None:
        conclusion = obstacle
    elif finest.upper < bound * (1 - 1e-7) and finest.crosses_earlier:
        reason = (
            "No master function meets the bound, but that does not rule out an efficient shift."
        )
        conclusion = Conclusion(None, reason)
    elif finest.upper < bound * (1 - 1e-7):
        reason = "No shift is efficient: even on a grid, the best one stays below the bound."
        conclusion = Conclusion(False, reason)
    else:
        reason = (
            "The best shift meets the bound to every digit that converged, but efficiency is an "
            "equality, which digits cannot prove."
        )
        conclusion = Conclusion(None, reason)
    reason, moment_rate = conclusion.reason, Measured(min(value, bound), error)
    if is_blurred(moment * study.rate - moment_rate):
        most = max(bound - value, 0) + error
        reason += f" The grids cannot resolve the gap, which is below {1.5 * most:.0e}."
    is_bound = finest.crosses_earlier or is_smooth_fractional(study)
    reason += CROSSES_EARLIER * is_bound
    conclusion = replace(
        conclusion, reason=reason, moment_rate=moment_rate, is_lower_bound=is_bound
    )
    table = _tabulated(study, finest)
    return replace(
        conclude(study, moment, conclusion, lambda size: shift_plan(study, path, size), []),
        parameter=tuple(value for _, value in table),
        probe=lambda size: probe_plan(study, path, size),
        witness=(Measured(finest.witness, 0.05 * finest.witness),),
        steps=(
            Step("shift", "shift, as pairs (t, γ(t))", table),
            Step(
                "grid_bound",
                "upper bound from the finest grid",
                Measured(finest.upper, 1e-9 * bound),
            ),
        ),
    )
