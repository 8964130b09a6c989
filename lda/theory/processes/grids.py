"""Plans for a process: where its paths end, at which times they are drawn, and how they drift."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ties, to_float, to_rational
from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.calculus.arithmetic.implicit import Measured
from lda.errors import UnsupportedError
from lda.models.gaussian.paths import LARGEST_MATRIX, LONGEST_PATH, require_steps
from lda.problems.plans import Plan, Size
from lda.problems.schemes import Scheme
from lda.problems.shifts import CrossingTimes, Drifts, Grid, GridShift, PathMixture
from lda.problems.walks import Certain
from lda.theory.efficiency import Judgement
from lda.theory.processes.first_crossings import FirstCrossings, on_grid
from lda.theory.processes.study import ProcessStudy

Curve = Callable[[Array], Array]

STEPS = 256
_MOST_STEPS = LARGEST_MATRIX // 2
"""How far the default is doubled for an early crossing."""
_LEFT_OUT = 1e-4
"""The share of the probability that truncation may leave out."""
_BIAS = 3e-4
"""How far, relatively, a chord in place of the boundary may move the probability."""
_SETTLED = 31
"""From this n · rate on, just below where `validate` starts, the grid no longer depends on n."""
_BLOCK = 1.02
_MOST_DRIFTS = 600
_MOST_PATHS, _REACH = 48, 10
"""A probe mixes up to so many paths, with at least exp(−_REACH) of the largest one's share."""
_SAME = 1e-6
"""A grid's rate within this share of the rate in continuous time is that rate."""


def scores(study: ProcessStudy, times: Array) -> Array:
    with np.errstate(all="ignore"):
        found = study.problem.heights(times) / np.sqrt(study.process.covariances(times, times))
    return np.where(np.isnan(found), np.inf, found)


def landmarks(study: ProcessStudy) -> Array:
    """The cuts and the local minima: between them the score has no local minimum."""
    points = [piece.high for piece in study.pieces]
    if not study.is_certain:
        points += [minimum.at for minimum in study.minimum.minima]
    found = np.unique([to_float(point) for point in points])
    return found[(found > 0) & (found < math.inf)]


def _later_crossings(study: ProcessStudy, n: float, start: float) -> tuple[Array, Array]:
    """Blocks of time from the start on, and for each the log of a bound on one chance to cross.

    On a grid that is a marginal tail. For Brownian motion it covers the block, by reflection.
    """
    from scipy.special import log_ndtr

    end = min(to_float(study.horizon), start * 1e100)
    edges = np.geomspace(start, end, 2 + int(math.log(end / start, _BLOCK)))
    marks = landmarks(study)
    edges = np.union1d(edges, marks[marks > start])
    found = scores(study, edges)
    least = math.sqrt(n) * np.minimum(found[:-1], found[1:])
    if study.process.is_brownian:
        return edges, math.log(2) + log_ndtr(-least / math.sqrt(_BLOCK))
    return edges, log_ndtr(-least)


def _left_out(study: ProcessStudy, n: float, start: float, steps: int) -> tuple[Array, Array]:
    """Ends from the start on, and for each the log of a bound on the chance of a later crossing."""
    edges, chances = _later_crossings(study, n, start)

    def onward(terms: Array) -> Array:
        return np.logaddexp.accumulate(terms[::-1])[::-1]

    if study.process.is_brownian:
        return edges[:-1], onward(chances)
    with np.errstate(divide="ignore"):  # A block holds at most 1 + width/spacing times.
        spread = onward(chances + np.log(np.diff(edges))) + np.log(steps / edges[:-1])
    return edges[:-1], np.logaddexp(onward(chances), spread)


def _cut_off(study: ProcessStudy, n: float, steps: int, witness: float) -> float:
    """An end after which crossings are negligible; or the horizon, if that is not much later.

    It lies well past the witness: the crossings there are rare, but carry the scheme's variance.
    """
    from scipy.special import log_ndtr

    horizon = to_float(study.horizon)
    if study.is_certain and study.time == 0:
        return min(horizon, 1.0) if study.process.is_brownian else horizon
    if horizon < math.inf and not study.is_rare:
        return horizon
    marks = [to_float(time) for time in study.times] or landmarks(study).tolist()
    start = max(marks, default=0) or 1e-3 * min(horizon, 1.0)
    if start >= horizon:
        return horizon
    ends, bounds = _left_out(study, n, start, steps)
    likeliest = log_ndtr(-math.sqrt(2 * n * to_float(study.rate)))
    enough = ends[(bounds <= likeliest + math.log(_LEFT_OUT)) & (ends < start * 1e50)]
    end = max(float(enough[0]), 2 * witness) if len(enough) else math.inf
    if 4 * end < horizon and not study.is_certain:
        return end
    if horizon < math.inf:
        return horizon
    raise UnsupportedError(
        "With no horizon, this crossing may come too late to simulate. Give a finite horizon."
    )


def bound_after(study: ProcessStudy, n: float, end: float, steps: int) -> float:
    if end >= to_float(study.horizon) or study.is_certain:
        return -math.inf
    return max(float(_left_out(study, n, end, steps)[1][0]), -1e300)


def is_sure(study: ProcessStudy) -> bool:
    """With no horizon there is no grid to speak of, so a certain crossing needs no paths."""
    return bool(study.is_certain and study.horizon.is_infinite)


def grid_for(study: ProcessStudy, size: Size, witness: float = 0) -> Grid:
    """The user's steps over the horizon; or else enough, with the most likely time among them."""
    n, rate = to_float(size.n), to_float(study.rate)
    steps, end = size.steps or STEPS, study.horizon
    require_steps(steps, LONGEST_PATH, "a path")
    if size.steps is None or end.is_infinite:
        settled = min(n, _SETTLED / rate) if study.is_rare else n
        cut = _cut_off(study, settled, max(steps, _MOST_STEPS), witness)
        if end.is_infinite and study.is_rare and study.times[-1] != 0:
            # With H near 1 crossings fade very slowly, and a grid that held them all would miss t*.
            cut = min(cut, to_float(study.times[-1]) * max((size.steps or _MOST_STEPS) / 2.2, 2))
        end = end if cut == to_float(end) else sympy.Rational(f"{cut * 1.05:.2g}")
    time = to_rational(study.time) if study.is_rare and study.time else None
    if time is not None:
        if size.steps is None:
            is_corner = any(ties(piece.high, study.times[0]) for piece in study.pieces)
            steps = _steps_through(time / end, is_corner)
        before = 2 * int(steps * to_float(time / end) / 2)
        if end != study.horizon and before:
            end = time * steps / before
    return Grid(end, steps, bound_after(study, n, to_float(end), steps))


def _steps_through(share: Expr, is_corner: bool) -> int:
    """Enough steps to resolve a time this far along; and to fall on it, if a few more will do.

    To miss a corner of the boundary changes the rate in the first order, so there it falls nearest.
    """
    steps = STEPS
    while steps < _MOST_STEPS and steps * to_float(share) < 32:
        steps *= 2
    if share.is_Rational and share.q <= steps:
        unit = 2 * int(share.q)
        return unit * math.ceil(steps / unit)
    places = np.arange(steps, 2 * steps) * to_float(share)
    return steps + int(np.abs(places - places.round()).argmin()) if is_corner else steps


class GridStudy(ProcessStudy):
    """The study of a process, with the warnings that simulating it on a grid calls for."""

    def simulated_rates(self, judgement: Judgement, size: Size) -> tuple[Expr, Expr | None]:
        """A grid has its own rate, and its own moment rate over the paths that first cross on it.
        Brownian motion needs that only where the master function is a bound.
        """
        plan, rate, moment_rate = judgement.plan(size), self.rate, judgement.moment_rate

        def measured(value: float, exact: Expr | None) -> Expr:
            error = _SAME * max(abs(value), to_float(self.rate))
            is_same = exact is not None and abs(value - to_float(exact)) <= error
            return exact if is_same else Measured(value, error)

        if isinstance(plan, GridShift | CrossingTimes) and self.is_rare:
            rate = measured(max(float(scores(self, plan.grid.times).min()), 0) ** 2 / 2, rate)
        if isinstance(plan, CrossingTimes):
            return rate, 2 * rate
        has_grid = isinstance(plan, GridShift) and self.is_rare
        if judgement.probe and (
            has_grid or (judgement.is_lower_bound and isinstance(plan, Drifts))
        ):
            moment_rate = measured(_first_crossings(self, plan)[0].least()[1], moment_rate)
        return rate, moment_rate

    def warnings(self, scheme: Scheme, size: Size) -> list[str]:
        if self.process.is_brownian or self.rate == sympy.oo:
            return []
        if self.is_certain:
            return [] if is_sure(self) else ["In continuous time this crossing is certain."]
        times = grid_for(self, size).times
        with np.errstate(all="ignore"):
            levels = self.problem.heights(times, lower_side=size.steps is None)
            found = levels / np.sqrt(self.process.covariances(times, times))
        return missed_time(self.rate, max(np.nanmin(found), 0) ** 2 / 2, size)


def missed_time(rate: Expr, own: float, size: Size) -> list[str]:
    """A warning, if a grid's own rate is far above the rate."""
    if to_float(size.n) * (own - to_float(rate)) < 0.2:
        return []
    return [f"The grid misses the most likely time: its own rate is {own:.6g}. Use more steps."]


def _chords(study: ProcessStudy, n: float, times: Array) -> Array:
    """For each interval, about how far a straight boundary on it moves the probability."""
    shares = np.array([1e-9, 0.21, 0.5, 0.83, 1 - 1e-9])
    inside = times[:-1, None] + np.diff(times)[:, None] * shares
    with np.errstate(all="ignore"):
        curve = np.nan_to_num(study.on_floats(study.boundary)(inside), nan=1e100).clip(
            -1e100, 1e100
        )
        chord = curve[:, :1] + (curve[:, -1:] - curve[:, :1]) * shares
        if study.is_rare and study.problem.heights(np.zeros(1))[0] <= 0:
            chord[0] = curve[0, -1]  # As the simulation has it.
        lower = np.minimum(curve, chord).clip(0)
        chance = np.exp(-n * (lower**2 / (2 * inside) - to_float(study.rate)).min(axis=1))
        pull = n * lower.min(axis=1) / times[1:] + np.sqrt(n / times[1:])
        moved: Array = chance.clip(0, 1) * (pull * np.abs(curve - chord).max(axis=1)).clip(0, 1)
    return moved


def brownian_frame(study: ProcessStudy, size: Size, witness: float = 0) -> Drifts:
    """Times between which the boundary is straight enough, with no drift as yet."""
    n, steps = to_float(size.n), size.steps or 32
    require_steps(steps, LONGEST_PATH, "a path")
    end, marks = _cut_off(study, n, steps, witness), landmarks(study)
    marks = marks[marks < end]
    spaced = [np.linspace(0, end, steps + 1)]
    if len(marks) and end > 8 * marks[0]:
        spaced.append(np.geomspace(marks[0] / 2, end, 4 + int(4 * math.log(end / marks[0]))))
    times = np.unique(np.concatenate(spaced))
    crowded = np.isclose(times[:, None], marks, rtol=1e-9, atol=0).any(axis=1)
    times = np.union1d(times[~crowded], [*marks, end])
    if study.is_certain and study.time == 0:
        return Drifts(times, np.zeros(len(times) - 1), np.zeros(1), np.zeros(1))
    for _ in range(60):
        bent = (_chords(study, n, times) > _BIAS) & (np.diff(times) > 1e-10 * times[1:])
        if not bent.any() or len(times) + bent.sum() > max(steps, LARGEST_MATRIX):
            break
        times = np.union1d(times, (times[:-1] + times[1:])[bent] / 2)
    left_out, bias = bound_after(study, n, end, steps), float(_chords(study, n, times).max())
    return Drifts(times, np.zeros(len(times) - 1), np.zeros(1), np.zeros(1), left_out, bias)


def _aimed(frame: Drifts, times: Array, drifts: Array, exponents: Array, reach: float) -> Drifts:
    """Mix constant drifts so that each time within reach has one near its own, weighted as it is.

    Drifts are in units of 1/√n, and a time's weight is exp(−exponent).
    """
    exponents = np.nan_to_num(exponents - np.nanmin(exponents), nan=math.inf, posinf=math.inf)
    waiting = exponents <= reach
    chosen: list[int] = []
    while waiting.any() and len(chosen) < _MOST_DRIFTS:
        chosen.append(int(np.where(waiting, exponents, np.inf).argmin()))
        with np.errstate(all="ignore"):
            waiting &= times * (drifts - drifts[chosen[-1]]) ** 2 > 0.5
    weights = -exponents[chosen]
    return replace(frame, offsets=drifts[chosen], log_weights=weights - log_sum_exp(weights))


def _candidates(frame: Drifts) -> Array:
    fine = frame.times[:-1, None] + np.diff(frame.times)[:, None] * np.arange(1, 17) / 16
    return np.union1d(fine, frame.times[1:])


def shift_plan(study: ProcessStudy, path: Curve, size: Size, witness: float = 0) -> Plan:
    if is_sure(study):
        return Certain()
    if study.process.is_brownian:
        frame = brownian_frame(study, size, witness)
        return replace(frame, base=np.diff(path(frame.times)) / np.diff(frame.times))
    grid = grid_for(study, size, witness)
    values = path(grid.times)
    if values.any():
        require_steps(grid.steps, LARGEST_MATRIX, "a shift, whose weights need a matrix")
    return GridShift(grid, values)


def mixture_plan(study: ProcessStudy, size: Size) -> Plan:
    if not study.process.is_brownian:
        return CrossingTimes(grid_for(study, size))
    frame, n = brownian_frame(study, size), to_float(size.n)
    times = _candidates(frame)
    drifts = math.sqrt(n) * study.problem.heights(times).clip(0, 1e100) / times
    reach = n * to_float(study.rate) + 20
    mixed = _aimed(frame, times, drifts, times * drifts**2 / 2, reach)
    # A last component with no drift bounds the weights of the times out of reach.
    weights = np.append(mixed.log_weights, -5.0)
    offsets = np.append(mixed.offsets / math.sqrt(n), 0)
    return replace(mixed, offsets=offsets, log_weights=weights - log_sum_exp(weights))


def _first_crossings(study: ProcessStudy, plan: Plan) -> tuple[FirstCrossings, Array, Array]:
    """On a plan's times: the programme, the shift's innovations, and those times."""
    if isinstance(plan, GridShift):
        law = study.process.paths(plan.grid.times)
        times, factor, shift = law.times, law.factor, plan.path[law.indices]
    else:
        assert isinstance(plan, Drifts)
        times = _candidates(plan)
        times = np.union1d(times[:: len(times) // _MOST_DRIFTS + 1], plan.times[1:])
        times = times[np.diff(times, prepend=0) > 1e-12 * times]
        factor = np.tri(len(times)) * np.sqrt(np.diff(times, prepend=0))
        shift = np.interp(
            times, plan.times, np.append(0, np.cumsum(plan.base * np.diff(plan.times)))
        )
    return *on_grid(factor, study.problem.heights(times), shift), times


def _first_crossing_probe(study: ProcessStudy, plan: GridShift | Drifts, n: float) -> Plan | None:
    """None if the master function's own paths are about as likely as those that first cross."""
    found, against, times = _first_crossings(study, plan)
    best, value = found.least()
    if not 1 < n * (value - found.bounds.min()) < math.inf:
        return None
    chosen = (
        found.within(_REACH / n, _MOST_PATHS) if isinstance(plan, GridShift) else np.array([best])
    )
    rows = np.array([found.solve(k)[1] - against * (times <= times[k]) for k in chosen.tolist()])
    if isinstance(plan, GridShift):
        weights = (n * (value - found.values(chosen))).clip(-_REACH, 0)
        return PathMixture(plan.grid, rows, weights - log_sum_exp(weights))
    steps = np.sqrt(np.diff(times, prepend=0))
    rows[0, best:] = rows[0, best] / steps[best] * steps[best:]  # A late path keeps its drift.
    path = np.interp(plan.times, np.append(0, times), np.append(0, found.factor @ rows[0]))
    return replace(plan, base=np.diff(path) / np.diff(plan.times))


def probe_plan(study: ProcessStudy, path: Curve, size: Size, witness: float = 0) -> Plan:
    """For the second moment of a shift: paths that go against it, and cross all the same."""
    plan = shift_plan(study, path, size, witness)
    if not isinstance(plan, GridShift | Drifts):
        return plan
    if bent := _first_crossing_probe(study, plan, to_float(size.n)):
        return bent
    if isinstance(plan, GridShift):
        return CrossingTimes(plan.grid)
    times, root = _candidates(plan), math.sqrt(to_float(size.n))
    shift, energy = (
        np.interp(times, plan.times, np.append(0, np.cumsum(plan.base**p * np.diff(plan.times))))
        for p in (1, 2)
    )
    drifts = root * (study.problem.heights(times).clip(-1e100, 1e100) + shift) / times
    mixed = _aimed(plan, times, drifts, times * drifts**2 / 2 - root**2 * energy, 40)
    return replace(mixed, base=-plan.base, offsets=mixed.offsets / root)
