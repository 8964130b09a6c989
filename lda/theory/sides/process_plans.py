"""Plans for a Gaussian process between two boundaries, from the plans for each."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import Measured
from lda.models.gaussian.paths import LARGEST_MATRIX, require_steps
from lda.problems.plans import Plan, Size
from lda.problems.schemes import Scheme
from lda.problems.shifts import CrossingTimes, Drifts, Grid, GridShift
from lda.problems.walks import Certain
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.processes import grids
from lda.theory.processes.grids import Curve, GridStudy
from lda.theory.sides.band import BandStudy, shares
from lda.theory.sides.study import Side

_NEGLIGIBLE = 40
"""A side whose n · rate is larger by this is still tested, but has no say in the times."""
_WIDE = 50
"""The least squared width of the band, in variances of one step. A path then meets both boundaries
within one step with a chance of about exp(−25), which is all that the simulation neglects.
"""
_SAME = 1e-9


class ProcessBand(BandStudy[GridStudy]):
    @property
    def is_brownian(self) -> bool:
        return self.near.study.process.is_brownian

    def deciding(self, size: Size) -> list[Side[GridStudy]]:
        reach = to_float(self.rate) + _NEGLIGIBLE / to_float(size.n)
        return [side for side in self.possible if to_float(side.study.rate) <= reach]

    def _grid_rate(self, size: Size) -> float:
        times = _grid(self, size).times
        return max(min(float(grids.scores(s.study, times).min()) for s in self.sides), 0) ** 2 / 2

    def simulated_rates(self, judgement: Judgement, size: Size) -> tuple[Expr, Expr | None]:
        """A grid has its own rate. Of its own moment rates, only an efficient scheme's is known."""
        if self.is_brownian or not self.is_rare:
            return super().simulated_rates(judgement, size)
        found = self._grid_rate(size)
        is_same = math.isclose(found, to_float(self.rate), rel_tol=_SAME)
        rate = self.rate if is_same else Measured(found, _SAME * found)
        return rate, 2 * rate if judgement.verdict == Verdict.EFFICIENT else None

    def warnings(self, scheme: Scheme, size: Size) -> list[str]:
        if self.is_brownian or not self.is_rare:
            return super().warnings(scheme, size)
        return grids.missed_time(self.rate, self._grid_rate(size), size)


def _left_out(study: ProcessBand, size: Size, end: float, steps: int) -> float:
    bounds = [grids.bound_after(s.study, to_float(size.n), end, steps) for s in study.possible]
    return float(np.logaddexp.reduce(bounds))


def _grid(study: ProcessBand, size: Size, witness: float = 0) -> Grid:
    own = (grids.grid_for(side.study, size, witness) for side in study.deciding(size))
    grid = max(own, key=lambda grid: to_float(grid.end))
    return replace(grid, left_out=_left_out(study, size, to_float(grid.end), grid.steps))


def _refined(study: ProcessBand, n: float, times: Array) -> Array:
    """Halve the steps in which the band is narrow. Where it is closed, every path has stopped."""
    while True:
        widths = sum(side.heights(times) for side in study.problem.sides.values())
        widths = np.where(np.asarray(widths) > 0, widths, np.inf)
        least, steps = np.minimum(widths[:-1], widths[1:]), np.diff(times)
        narrow = (least < np.sqrt(_WIDE * steps / n)) & (steps > _SAME * times[1:])
        if not narrow.any() or len(times) + narrow.sum() > LARGEST_MATRIX:
            return times
        times = np.union1d(times, (times[:-1] + times[1:])[narrow] / 2)


def _frame(study: ProcessBand, size: Size, witness: float = 0) -> Drifts:
    """The times of both sides, among them every corner of either."""
    own = [grids.brownian_frame(side.study, size, witness) for side in study.deciding(size)]
    times = np.unique(np.concatenate([frame.times for frame in own]))
    marks = np.concatenate([times[-1:], *(grids.landmarks(side.study) for side in study.sides)])
    marks = marks[marks <= times[-1]]
    crowded = np.isclose(times[:, None], marks, rtol=_SAME, atol=0).any(axis=1)
    crowded[1:] |= np.diff(times) < _SAME * times[1:]
    times = _refined(study, to_float(size.n), np.union1d(times[~crowded], marks))
    return replace(
        own[0],
        times=times,
        base=np.zeros(len(times) - 1),
        left_out=_left_out(study, size, times[-1], len(times)),
        bias=max(frame.bias for frame in own),
    )


def shift_plan(study: ProcessBand, path: Curve, size: Size, witness: float = 0) -> Plan:
    if any(grids.is_sure(side.study) for side in study.sides):
        return Certain()
    if study.is_brownian:
        frame = _frame(study, size, witness)
        return replace(frame, base=np.diff(path(frame.times)) / np.diff(frame.times))
    grid = _grid(study, size, witness)
    if (values := path(grid.times)).any():
        require_steps(grid.steps, LARGEST_MATRIX, "a shift, whose weights need a matrix")
    return GridShift(grid, values)


def mixture_plan(study: ProcessBand, size: Size) -> Plan:
    if not study.is_brownian:
        return CrossingTimes(_grid(study, size))
    sides, offsets, weights = study.deciding(size), [], []
    chances = shares([-to_float(size.n * side.study.rate) for side in sides])
    for side, share in zip(sides, chances, strict=True):
        own = grids.mixture_plan(side.study, size)
        assert isinstance(own, Drifts)
        offsets.append(side.sign * own.offsets)
        weights.append(own.log_weights + math.log(share))
    frame = _frame(study, size)
    return replace(frame, offsets=np.concatenate(offsets), log_weights=np.concatenate(weights))


def brownian_probe(
    study: ProcessBand, path: Curve, aims: list[tuple[int, float]], size: Size, witness: float
) -> Plan:
    """For the second moment of a shift: go against it, and meet a side at a time all the same."""
    plan = shift_plan(study, path, size, witness)
    assert isinstance(plan, Drifts)
    offsets = [
        (sign * study.problem.sides[sign].heights(at) + path(at))[0] / time
        for sign, time in aims
        for at in [np.array([time])]
    ]
    weights = np.full(len(aims), -math.log(len(aims)))
    return replace(plan, base=-plan.base, offsets=np.array(offsets), log_weights=weights)
