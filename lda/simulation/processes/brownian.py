"""Crossings of Brownian motion in continuous time, through the bridge between the grid's times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction, Indices, log_sum_exp
from lda.models.gaussian.processes import T
from lda.problems.crossing import Crossing
from lda.problems.plans import Size
from lda.problems.shifts import Drifts
from lda.simulation.experiment import Details, Experiment
from lda.simulation.processes import truncation
from lda.simulation.tally import Tally

_NUDGE = 1e-14
_HIGHEST = 1e120
Meetings = tuple[Indices, Indices, Array, Array]
"""The paths that meet a boundary; and the interval, the share of it, and the height of each."""


@dataclass(frozen=True)
class Stopped:
    """The paths that crossed: which they are, their increments, and when and where they stop."""

    which: Indices
    increments: Array
    interval: Indices
    elapsed: Array
    """Since the start of that interval."""
    rise: Array
    """Since the start of that interval."""
    height: Array


def passage_shares(rng: Generator, before: Array, after: Array) -> Array:
    """When a Brownian bridge first meets a line, as a share of its length, given that it does.

    The gaps at its two ends are in standard deviations. The odds of the share are inverse Gaussian,
    drawn as by Michael, Schucany and Haas, in a form that does not cancel.
    """
    after = np.maximum(np.abs(after), 1e-100)
    spread = rng.standard_normal(len(before)) ** 2 / (2 * before * after)
    factor = 1 + spread + np.sqrt(spread) * np.sqrt(spread + 2)
    early = rng.random(len(before)) * (1 + factor) < factor
    shares: Array = before / (before + after * np.where(early, factor, 1 / factor))
    return shares


def log_ratios(plan: Drifts, n: float, paths: Stopped) -> Array:
    """log dP/dQ at the crossing, by Girsanov's theorem for each component of the mixture."""
    k, widths = paths.interval, np.diff(plan.times)
    drift, time = np.append(plan.base, 0)[k], plan.times[k] + paths.elapsed
    past = np.arange(len(widths)) < k[:, None]
    zeta = (paths.increments * past) @ plan.base + drift * paths.rise
    shift, energy = (
        np.append(0, np.cumsum(plan.base**power * widths))[k] + drift**power * paths.elapsed
        for power in (1, 2)
    )
    offsets = plan.offsets[:, None]
    exponents = offsets * (paths.height - shift - offsets * time / 2)
    ratios: Array = -n * (zeta - energy / 2) - log_sum_exp(
        n * exponents + plan.log_weights[:, None]
    )
    return ratios


class Barrier:
    """One boundary, taken to be straight between the times, for the paths times its sign."""

    def __init__(self, sign: int, formula: Expr, times: Array, n: float) -> None:
        self.sign, self.deviations = sign, np.sqrt(np.diff(times) / n)
        boundary = FloatFunction([sign * formula], [T])
        after = np.append(times[1] * _NUDGE**4, times[1:-1] * (1 + _NUDGE))
        self.leaving, self.arriving, at = (
            np.nan_to_num(boundary([each])[0], nan=_HIGHEST).clip(-_HIGHEST, _HIGHEST)
            for each in (after, times[1:] * (1 - _NUDGE), times[1:])
        )
        # A boundary such as t^0.3 leaves 0 too steeply to be met there, which its chord would be.
        if self.leaving[0] > 1e3 * np.sqrt(after[0] / n) and boundary([0.0])[0] <= 0:
            self.leaving[0] = self.arriving[0]
        start = 0.0 if self.leaving[0] < np.sqrt(after[0] / n) * 1e3 else self.leaving[0]
        self.gates = np.append(start, np.minimum(at, np.append(self.leaving[1:], np.inf)))

    def meetings(self, rng: Generator, paths: Array) -> Meetings:
        heights = paths if self.sign > 0 else -paths
        before = (self.leaving - heights[:, :-1]) / self.deviations
        after = (self.arriving - heights[:, 1:]) / self.deviations
        at_time = heights >= self.gates
        across = at_time.copy()
        with np.errstate(over="ignore"):
            across[:, :-1] |= 2 * before * after < rng.standard_exponential(before.shape)
        which = np.flatnonzero(across.any(axis=1))
        interval = across.argmax(axis=1)[which]
        shares, height = np.zeros(len(which)), heights[which, interval]
        inside = ~at_time[which, interval]
        rows, k = which[inside], interval[inside]
        with np.errstate(over="ignore", divide="ignore"):
            shares[inside] = own = passage_shares(rng, before[rows, k], after[rows, k])
        height[inside] = (1 - own) * self.leaving[k] + own * self.arriving[k]
        return which, interval, shares, self.sign * height


def _earliest(found: Sequence[Meetings]) -> Meetings:
    which, interval, shares, height = map(np.concatenate, zip(*found, strict=True))
    in_time = np.lexsort((shares, interval))
    first = in_time[np.unique(which[in_time], return_index=True)[1]]
    return which[first], interval[first], shares[first], height[first]


class Drifted(Experiment):
    """Paths are X/√n. Given their values at the grid's times, the crossing is drawn exactly.

    Two boundaries are met independently, as a plan's steps are too short for a path to meet both.
    """

    def __init__(self, problem: Crossing, size: Size, plan: Drifts) -> None:
        self.plan, self.n = plan, to_float(size.n)
        self.widths = np.diff(plan.times)
        self.deviations = np.sqrt(self.widths / self.n)
        self.barriers = [Barrier(*side, plan.times, self.n) for side in problem.boundaries.items()]
        self._shares = np.cumsum(np.exp(plan.log_weights))
        self.cost = (1 + 2 * len(self.barriers)) * len(self.widths) + len(plan.offsets)
        self.width = 8 * len(self.widths) + 4 * len(plan.offsets) + 16

    def _draw(self, rng: Generator, size: int) -> tuple[Array, Array]:
        chosen = self._shares.searchsorted(rng.random(size) * self._shares[-1], side="right")
        increments = rng.standard_normal((size, len(self.widths))) * self.deviations
        increments += (self.plan.base + self.plan.offsets[chosen, None]) * self.widths
        heights = np.zeros((size, len(self.widths) + 1))
        np.cumsum(increments, axis=1, out=heights[:, 1:])
        return increments, heights

    def stopped(self, rng: Generator, size: int) -> Stopped:
        increments, heights = self._draw(rng, size)
        found = [barrier.meetings(rng, heights) for barrier in self.barriers]
        which, interval, shares, height = found[0] if len(found) == 1 else _earliest(found)
        elapsed, rise = (
            shares * np.append(self.widths, 0)[interval],
            height - heights[which, interval],
        )
        return Stopped(which, increments[which], interval, elapsed, rise, height)

    def weigh(self, paths: Stopped) -> Array:
        return log_ratios(self.plan, self.n, paths)

    def __call__(self, rng: Generator, size: int) -> Array:
        paths, weights = self.stopped(rng, size), np.full(size, -np.inf)
        weights[paths.which] = self.weigh(paths)
        return weights

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        found = truncation.remarks(self.plan.times[-1], self.plan.left_out, tallies[0])
        if self.plan.bias > tallies[0].relative_error / 4 and self.plan.bias > 1e-3:
            found.append(
                f"The boundary bends too much for {len(self.widths)} straight pieces: the estimate "
                f"may be biased by {100 * self.plan.bias:.2g} %."
            )
        return found

    def details(self, tallies: Sequence[Tally]) -> Details:
        found: Details = {"steps": len(self.widths), "time": "continuous"}
        return found | truncation.details(float(self.plan.times[-1]), self.plan.left_out)


class SecondMoment(Drifted):
    """Paths are drawn by the probe, and weighted by its likelihood ratio and by the plan's."""

    def __init__(self, problem: Crossing, size: Size, probe: Drifts, plan: Drifts) -> None:
        super().__init__(problem, size, probe)
        self.judged = plan

    def weigh(self, paths: Stopped) -> Array:
        return super().weigh(paths) + log_ratios(self.judged, self.n, paths)
