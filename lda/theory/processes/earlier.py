"""What a low master function shows, given that its path may cross at an earlier time."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import HALF, order, ties, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.infimum import Infimum
from lda.calculus.univariate.local_minima import spread
from lda.calculus.univariate.minima import PointValue
from lda.models.gaussian.processes import T
from lda.theory.judge import Conclusion
from lda.theory.processes.first_crossings import FirstCrossings
from lda.theory.processes.grids import landmarks
from lda.theory.processes.master import Master
from lda.theory.processes.projection import clustered, factor_at, random_times
from lda.theory.processes.study import ProcessStudy
from lda.theory.theorems import BALDI_PACCHIAROTTI

CROSSES_EARLIER = (
    " The moment rate is a lower bound, as the path behind it crosses at an earlier time."
)
_NOISE = 1e-9
"""Paths that differ by less than this share of their size are not told apart in floats."""
_MARGIN = 1e-4
"""The share of the bound by which a value on a grid must miss it to count."""
_GRIDS = (24, 96)
"""The times between two landmarks, on a coarse grid and on a fine one."""
_MOST_LANDMARKS = 6
_LATEST = 1e4
"""With no horizon, times up to this multiple of the last landmark are looked at."""


def _marks(master: Master) -> Array:
    found = np.union1d(landmarks(master.study), [to_float(leg.high) for leg in master.shift.legs])
    return found[(found > 0) & (found < to_float(master.study.horizon))]


def _end(master: Master) -> float:
    horizon = to_float(master.study.horizon)
    return horizon if horizon < math.inf else _LATEST * float(_marks(master).max(initial=1))


def _crosses_before(master: Master, time: float) -> bool:
    study, q, marks = master.study, to_float(master.moment) - 1, _marks(master)
    closer = np.geomspace(1e-9, 1e-2, 29)
    shares = np.concatenate([np.linspace(0, 1, 129)[:-1], closer, 1 - closer])
    times = np.append(np.union1d(time * shares, marks[marks < time * (1 - 1e-12)]), time)
    boundary, shared = study.problem.heights(times), study.process.covariances(times, times[-1:])
    levels = boundary + q * master.shift.values(times)
    height = max(levels[-1], 0) if master.may_overshoot(time) else levels[-1]
    with np.errstate(all="ignore"):
        excess = height * shared / shared[-1] - levels
        return bool((excess > _NOISE * (np.abs(boundary) + abs(height)))[:-1].any())


def is_smooth_fractional(study: ProcessStudy) -> bool:
    """With H > 1/2, where the master function is stationary and the energy rises, its path arrives
    from above the boundary. Near H = 1/2 that is by too little for floats to see.
    """
    return study.process.hurst is not None and order(study.process.hurst, HALF) > 0


def crosses_earlier(master: Master, minimum: PointValue) -> bool:
    """Whether the path behind a local minimum is across the boundary before its time. For a limit,
    a path on the way to it stands in.
    """
    study, time = master.study, minimum.at
    if time == 0:
        return False
    if time == oo or minimum.value == -oo:
        return _crosses_before(master, min(_end(master), to_float(time) * (1 - 1e-4)))
    cuts = [piece.high for piece in study.pieces] + [leg.high for leg in master.shift.legs]
    if is_smooth_fractional(study) and not any(ties(time, cut) for cut in cuts):
        leg = next(leg for leg in master.shift.legs if order(time, leg.high) < 0)
        if leg.energy.has(T):
            return True
    return _crosses_before(master, to_float(time))


def _leaves_most_likely_path(master: Master) -> Conclusion | None:
    """The most likely path first crosses at t*, where its weight is too large unless the shift has
    followed it. So Proposition 4.2 does not rest on the master function.
    """
    study = master.study
    if not study.is_rare:
        return None
    times = to_float(study.times[0]) * np.linspace(0, 1, 65)
    own = to_float(study.twist[0]) * study.process.covariances(times, times[-1:])
    if not np.abs(master.shift.values(times) - own).max() > _NOISE * np.abs(own).max():
        return None
    reason = (
        "The shift leaves the most likely path before t*, so that path itself is seldom drawn and "
        f"carries a huge weight ({BALDI_PACCHIAROTTI}, Proposition 4.2)."
    )
    return Conclusion(False, reason)


def _first_crossings(
    master: Master, low_times: list[float], count: int, end: float
) -> tuple[Array, FirstCrossings]:
    study, r, marks = master.study, to_float(master.moment), _marks(master)
    edges = np.unique([0, *marks[marks < end][:_MOST_LANDMARKS], end])
    grids = [clustered(a, b, count) for a, b in pairwise(edges)]
    times = np.unique(np.concatenate([*grids, marks, low_times, spread(0, end, count)]))
    times = times[(np.diff(times, prepend=-1) > _NOISE * times) & (times <= end)]
    times = times[study.process.covariances(times, times) > 0]
    levels = study.problem.heights(times) + (r - 1) * master.shift.values(times)
    taken = r * (r - 1) / 2 * study.on_floats(master.shift.energy)(times, 1)
    is_kept = np.isin(times, random_times(study.process, times)) & np.isfinite(levels + taken)
    times = times[is_kept]
    return times, FirstCrossings(factor_at(study.process, times), levels[is_kept], taken[is_kept])


def _by_first_crossings(master: Master, infimum: Infimum[PointValue], until: Expr) -> Conclusion:
    """The true exponent, at the times where the master function is below its bound. On a grid it
    is too low, and rises as the grid is refined.
    """
    bound, end = to_float(master.bound), min(_end(master), to_float(until))
    low_times = [to_float(m.at) for m in infimum.minima if order(m.value, master.bound) < 0]
    values = []
    for count in _GRIDS:
        times, found = _first_crossings(master, low_times, count, end)
        low = np.flatnonzero(found.bounds < bound * (1 - _NOISE))
        low = np.union1d(low[:: len(low) // (2 * count) + 1], [found.bounds.argmin()])
        values.append(found.values(low))
    coarse, fine = (float(each.min()) for each in values)
    margin = _MARGIN * max(bound, abs(fine))
    if fine + 2 * abs(fine - coarse) < bound - margin:
        reason = (
            f"Paths that first cross near t = {times[low[values[-1].argmin()]]:.3g} are seldom "
            "drawn, and carry huge weights."
        )
        return Conclusion(False, reason)
    is_complete = infimum.is_settled and infimum.value != -oo and max(low_times) <= end
    if fine > bound + margin and is_complete and master.study.is_rare:
        reason = (
            "The master function falls below its bound, but only through paths that have crossed "
            "earlier, which ends their weight. Over paths that cross first, t* is the lowest."
        )
        return Conclusion(True, reason, witness=master.study.points[0])
    reason = (
        "The master function falls below its bound, but over the paths that have not crossed "
        "earlier, the grids could not tell whether the exponent does."
    )
    return Conclusion(None, reason)


def allowing_for_earlier(
    master: Master,
    infimum: Infimum[PointValue],
    computed: Conclusion,
    theorem: Conclusion | None = None,
    until: Expr = oo,
) -> Conclusion:
    """What is left of the master function's conclusion. It only bounds the moment rate from below,
    so `inefficient` needs a path that first crosses at its time, or a theorem.
    """
    if computed.is_efficient is not False or not all(
        crosses_earlier(master, minimum) for minimum in infimum.minimisers
    ):
        return computed
    others = (m for m in infimum.others if order(m.value, master.bound) < 0)
    found = theorem or _leaves_most_likely_path(master)
    if found is None and any(not crosses_earlier(master, m) for m in others):
        found = Conclusion(False, computed.reason)
    found = found or _by_first_crossings(master, infimum, until)
    if found.is_efficient:
        return found
    return replace(
        computed,
        is_efficient=found.is_efficient,
        reason=found.reason + CROSSES_EARLIER,
        is_lower_bound=True,
    )
