"""Which twists go into the resampling weights, for each kind of problem.

The weights of a path multiply to exp(V), with V = max θ·S − k·Λ(θ) over a set M of twists. Each
M here makes V at least n·rate on the whole event. So a group's estimate is at most exp(−n · rate)
times the product of its mean weights, and that is the bound behind all of Chan and Lai's theorems.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from lda.calculus.arithmetic.constants import is_finite, order, to_float
from lda.calculus.arithmetic.floats import FloatFunction
from lda.calculus.infimum import Point
from lda.models.core.increments import Increments
from lda.models.proposals.vector_ratio import Factor
from lda.problems.crossing import T
from lda.problems.plans import Size
from lda.problems.schemes import Scheme, Sequential, Twist
from lda.theory.means.study import LineStudy
from lda.theory.scans.study import LineScan, ScanStudy
from lda.theory.twist_rays import trace_rays
from lda.theory.vectors.study import VectorStudy
from lda.theory.walks.float_exponents import standard_level
from lda.theory.walks.plans import monitoring
from lda.theory.walks.study import WalkStudy

_EARLIEST = 1e-9
"""The first crossing time that is checked, as a part of the most likely one."""


@dataclass(frozen=True, kw_only=True)
class TwistSet:
    """Chan and Lai's (2011) set M, with what a plan needs to know of the problem."""

    law: Increments
    twists: Sequence[Point]
    """Those of the minimisers."""
    level: Expr | float | None = None
    """M holds the twists whose Λ* is at most this. If None, M is the minimiser's twist alone."""
    sides: Sequence[int] = (-1, 1)
    """On the line, the signs of the twists that the event needs."""
    steps: Callable[[Size], int] = lambda size: int(size.n)
    """The last step to simulate."""
    times: Sequence[float]
    """For each of those twists, about how long the particles are under its selection, over n."""
    source: str
    """The result of theirs that bounds the estimate."""
    twisted: Callable[[Point], Scheme] = Twist
    """The importance sampler that resampling with one fixed twist imitates."""
    proposed: Sequence[Factor] = ()
    """The law beside the proposal, if the steps are drawn from one."""


def _lasting(time: Expr, horizon: Expr) -> float:
    """Paths stop around their most likely time, so some take longer."""
    return min(2 * (1.0 if time.is_infinite else to_float(time)), to_float(horizon))


def line_twists(study: LineStudy) -> TwistSet:
    single = len(study.nearest) == 1 and is_finite(*study.twist)
    return TwistSet(
        law=study.law,
        twists=[(study.twist_at(x),) for (x,) in study.points],
        level=None if single else study.rate,
        sides=[order(x, study.law.mean) for x in study.nearest],
        times=[1.0] * len(study.points),
        source="Example 1" if single else "Theorem 1",
    )


def vector_twists(study: VectorStudy) -> TwistSet:
    single = len(study.dominating or ()) == 1 and is_finite(*study.twist)
    return TwistSet(
        law=study.law,
        twists=[study.standard.original_twist(minimiser.theta) for minimiser in study.minimisers],
        level=None if single else study.rate,
        times=[1.0] * len(study.minimisers),
        source="Example 1" if single else "Theorem 1",
    )


def scan_twists(study: ScanStudy) -> TwistSet:
    """No stop comes before δn, so M needs no Λ* above rate/δ. That is within Theorem 2's M."""
    return TwistSet(
        law=study.law,
        twists=[stop.theta for stop in study.infimum.minimisers],
        level=None if study.is_dominated else study.rate / study.window[0],
        sides=study.sides if isinstance(study, LineScan) else (-1, 1),
        steps=lambda size: study.problem.steps(size.n)[1],
        times=[_lasting(stop.time, study.window[1]) for stop in study.infimum.minimisers],
        source="Theorem 2",
    )


def _boundary_level(study: WalkStudy) -> float:
    """The least level of M that makes V ≥ n·rate at early crossings too; ∞ if none was found.

    That holds at every crossing after the time rate/level. Before it, M must hold the crossing's
    own twist, or else its largest twist must already give so large a V.
    """
    standard, rate = study.standard, to_float(study.rate)
    if standard.law.mean.is_infinite:  # The rays of twists start from the mean.
        return math.inf
    if study.time is None or study.time == 0 or study.time.is_infinite:
        return math.inf
    latest = to_float(study.time)
    times = latest * np.geomspace(_EARLIEST, 1, 600)
    boundary = np.full_like(times, np.inf)
    for section in study.sections:
        level = standard_level(standard, section.formula)
        low, high = to_float(section.low), to_float(section.high)
        ends = [end for end in (low, high) if 0 < end < latest]
        times, boundary = np.append(times, ends), np.append(boundary, [np.inf] * len(ends))
        mine = (low <= times) & (times <= high)
        boundary[mine] = np.fmin(boundary[mine], FloatFunction([level], [T])([times[mine]])[0])
    own = math.sqrt(2 * rate / latest)
    for radius in (3 * own, 100 * own):
        ray = trace_rays(standard, np.ones((1, 1)), own / 4, radius)
        for twist, mean, r in np.column_stack([*ray.twists, *ray.means, ray.radii]):
            gains = twist * (boundary - times * mean) + times * r**2 / 2 if twist else 0 * times
            if r >= own and ((boundary <= times * mean) | (gains >= rate)).all():
                return float(r**2 / 2)
    return math.inf


def walk_twists(study: WalkStudy) -> TwistSet:
    single = bool(study.has_saddle_point)
    return TwistSet(
        law=study.model,
        twists=[(passage.multiplier,) for passage in study.passages],
        level=None if single else _boundary_level(study),
        sides=(1,),
        steps=lambda size: monitoring(study, size, True).last,
        times=[_lasting(passage.at, study.problem.horizon) for passage in study.passages],
        source="Example 2" if single else "Theorem 2",
        twisted=Sequential,
    )
