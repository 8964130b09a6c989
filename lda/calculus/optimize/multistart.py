"""The infimum over several branches: every minimiser, and how sure it is that none is lower."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lda.calculus.arithmetic.constants import order
from lda.calculus.arithmetic.floats import Array, Mask
from lda.calculus.infimum import Infimum
from lda.calculus.optimize.branch import Branch
from lda.calculus.optimize.branch_and_bound import MOST_DIMENSIONS, BranchAndBound
from lda.calculus.optimize.conjugate import PENALTY
from lda.calculus.optimize.convexity import is_concave, is_global, is_only
from lda.calculus.optimize.kkt import RefinedMinimum, refined, unrefined
from lda.calculus.optimize.rays import Rays, directions, is_unreachable, lowest
from lda.calculus.optimize.sqp import FLAT, FloatMinimum, minimise
from lda.calculus.univariate.bisection import bisect

MOST_MINIMISERS = 64
_SAME, _ROUGHLY_SAME = 1e-5, 1e-2
"""Minima at a smaller relative distance are one: if both have converged, and if not."""
_NEAR_TIE = 1e-7
"""Values that are relatively this close are compared in exact numbers."""
_ENOUGH_FLAT = 4
"""After so many flat minima a branch holds a continuum, and further starts add nothing."""
_PENALTIES = (0.0, 10.0, 1e4, 1e8)
"""The least penalties on a violation that are tried in turn. Constraints come in any units."""
_MANY_DIMENSIONS = 40
"""Past this, a Hessian for every ray would take too much memory."""
_DISTANT_TWIST, _EDGE_GAPS = 100, (1e-3, 1e-7)
"""Distant starts lie so far along an axis of θ, or relatively so near the edge of its domain."""


def is_convex(branch: Branch) -> bool:
    return all(is_concave(constraint, branch.conjugate) for constraint in branch.constraints)


def _ray_starts(branch: Branch) -> list[Array]:
    """The lowest points at which rays from the unconstrained minimum enter the branch."""
    conjugate, found = branch.conjugate, []
    for section, fixed in branch.sections():
        rays = Rays(section)
        if not rays.dimension:
            return []
        most = 4 if conjugate.slow else min(8 + 4 * rays.dimension, 48)
        vectors = directions(rays.dimension, 96 if rays.dimension == 2 else 600)
        # The nearest entries are the lowest if K is quadratic, and all that a costly K can afford.
        is_costly = conjugate.slow or rays.dimension > _MANY_DIMENSIONS
        entries = rays.entries(
            vectors, most if conjugate.function.is_quadratic or is_costly else None
        )
        for k in lowest(entries.rays, entries.values, most):
            start = np.append(entries.thetas[:, k], fixed)
            found.append((start, entries.rays[:, k], entries.values[k] / math.prod(fixed)))
    if not found or not fixed:
        return [start for start, _, _ in found]
    starts, vectors, values = (np.array(part) for part in zip(*found, strict=True))
    return list(starts[lowest(vectors.T, values, most)])


def _perturbed_starts(branch: Branch) -> Iterator[Array]:
    """Starts near the unconstrained minimum, which find a piece that is too small for rays."""
    for shift in directions(len(branch.free), 8).T[-1 if branch.conjugate.slow else -4 :]:
        start = branch.start.copy()
        start[branch.free] += 0.3 * (shift + 0.01)
        yield start


def _non_steep_starts(branch: Branch) -> Iterator[Array]:
    """Starts where K* has turned linear, which no ray's θ can reach."""
    for i in branch.free:
        for limit, direction in zip(branch.conjugate.theta_limits[:, i], (-1, 1), strict=True):
            for distance in (3, 300) if math.isfinite(limit) else ():
                start = branch.start.copy()
                start[i] = limit + direction * distance / PENALTY
                yield start


def _distant_starts(branch: Branch) -> Iterator[Array]:
    """Starts from which an unbounded objective is seen to fall, though it rises at first."""
    few = (
        not branch.bounded and len(branch.free) <= MOST_DIMENSIONS and not branch.conjugate.numeric
    )
    for i, direction in itertools.product(branch.free if few else (), (-1, 1)):
        step = direction * _DISTANT_TWIST * np.eye(len(branch.start))[i]

        def is_inside(shares: Array, step: Array = step) -> Mask:
            return branch.conjugate.admits(branch.start[:, None] + np.outer(step, shares))

        shares = [1.0]
        if not is_inside(np.ones(1))[0]:  # Then x runs off as θ nears the edge of the domain.
            edge = bisect(is_inside, np.zeros(1), np.ones(1), 50)[0][0]
            shares = [edge * (1 - gap) for gap in _EDGE_GAPS]
        starts = (branch.start + share * step for share in shares)
        yield from (start for start in starts if branch.conjugate.clipped(start)[i] == start[i])


class Multistart:
    """The local minima of some branches, in floats."""

    def __init__(self, branches: Iterable[Branch], thorough: bool = True) -> None:
        """Unless it is thorough, it leaves it to branch and bound to find what rays miss."""
        self.found: dict[Branch, list[FloatMinimum]] = {branch: [] for branch in branches}
        self.unreached: dict[Branch, float] = {}
        """The lowest value that boxes have met in a branch, if SQP found nothing as low."""
        for branch, known in self.found.items():
            for start in self._starts(branch, thorough):
                found = self.minimise_from(branch, start)
                if found is not None and (found.value == -math.inf or is_only(found)):
                    break
                if sum(m.curvature < FLAT for m in known) >= _ENOUGH_FLAT:
                    break

    def _starts(self, branch: Branch, thorough: bool) -> Iterator[Array]:
        central = thorough or is_convex(branch) or not branch.bounded
        if central:
            yield branch.start
        if branch.free:
            yield from _non_steep_starts(branch)
            yield from _distant_starts(branch)
            entries = _ray_starts(branch)
            yield from entries
            if not self.found[branch] or (thorough and not entries):
                yield from _perturbed_starts(branch) if central else [branch.start]

    def minimise_from(
        self, branch: Branch, theta: Array, least_penalty: float = 0.0
    ) -> FloatMinimum | None:
        with np.errstate(all="ignore"):
            minimum = minimise(branch, theta, least_penalty)
            if minimum is None:
                return None
            is_doubtful = not minimum.is_regular and minimum.value > -math.inf
            if is_doubtful and is_unreachable(branch, minimum.state.x):
                return None
        known = self.found[branch]
        for other in known:
            if minimum.distance(other) < (
                _SAME if minimum.converged and other.converged else _ROUGHLY_SAME
            ):
                slack = _NEAR_TIE * (abs(other.state.value) + abs(branch.level))
                if minimum.value > other.value - slack and other.converged >= minimum.converged:
                    return other
                known.remove(other)
                break
        known.append(minimum)
        return minimum

    def _descend(self, branch: Branch, theta: Array) -> None:
        """From a point of the branch. SQP can step out of a narrow spike and end higher up."""
        start = branch.state(theta)
        for penalty in _PENALTIES:
            found = self.minimise_from(branch, theta, penalty)
            if start is None or (found is not None and found.value <= start.value):
                return

    @property
    def minima(self) -> list[FloatMinimum]:
        """Lowest first."""
        return sorted((m for found in self.found.values() for m in found), key=lambda m: m.value)

    def drop_empty(self) -> None:
        """Where no point was found, branch and bound finds one or proves the branch empty."""
        for branch in [branch for branch, found in self.found.items() if not found]:
            if self.enclosed(branch, alone=True) and not self.found[branch]:
                del self.found[branch]

    def enclosed(self, branch: Branch, alone: bool = False) -> bool:
        """Whether branch and bound rules out a lower value: than all minima, or its own `alone`."""
        if not branch.free:
            return True
        too_costly = len(branch.free) > MOST_DIMENSIONS or branch.conjugate.numeric
        if too_costly or not branch.has_convex_objective:
            return False

        def improve(theta: Array | None) -> list[FloatMinimum]:
            if theta is not None:
                self._descend(branch, theta)
            return self.found[branch] if alone else self.minima

        boxes = BranchAndBound(branch, improve)
        is_complete = boxes.complete()
        if boxes.lowest < boxes.ceiling - boxes.tolerance:
            self.unreached[branch] = boxes.lowest
        return is_complete

    @property
    def unresolved(self) -> list[Branch]:
        """The branches with no minimum, or with a point that is lower than every minimum."""
        return [b for b, found in self.found.items() if not found or self.is_undercut(b)]

    def is_undercut(self, branch: Branch) -> bool:
        """Whether a point of the branch is known to be lower than every minimum."""
        least = min((m.value for m in self.minima), default=math.inf)
        return self.unreached.get(branch, math.inf) < least - _NEAR_TIE * abs(least)

    def near_ties(self) -> list[FloatMinimum]:
        """The minima that floats cannot tell from the lowest."""
        minima = self.minima
        if not minima or minima[0].value == -math.inf:
            return minima[:1]
        best = minima[0]
        size = abs(best.value) + abs(best.branch.level) + abs(best.state.theta @ best.state.x) / 1e6
        tied = [m for m in minima if m.value <= best.value + _NEAR_TIE * size]
        # A point where SQP did not converge is ignored beside one where it did, unless it is lower
        # by more than a near tie: far out, θ·x is so large that everything would tie with it.
        is_lower = all(best.value < m.value - _ROUGHLY_SAME * abs(m.value) for m in tied[1:])
        return tied[:1] if is_lower else [m for m in tied if m.converged] or tied


def _distinct(minimisers: Sequence[RefinedMinimum]) -> list[RefinedMinimum]:
    """In falling order of their coordinates; the members of a continuum count once."""
    kept: list[RefinedMinimum] = []
    for new in sorted(minimisers, key=lambda m: tuple(-m.minimum.state.x.round(9))):
        same = (
            new.minimum.distance(old.minimum) < _SAME
            or (new.continuum and old.continuum and new.minimum.branch is old.minimum.branch)
            for old in kept
        )
        if not any(same):
            kept.append(new)
    return kept


def _simplest_first(minimum: FloatMinimum) -> tuple[int, tuple[float, ...]]:
    """Points on the axes come first, since they are the likeliest to have closed forms."""
    theta = minimum.state.theta.round(9)
    return int(np.count_nonzero(theta)), tuple(-theta)


def infimum(
    search: Multistart, exact: dict[FloatMinimum, RefinedMinimum] | None = None
) -> Infimum[RefinedMinimum]:
    """Refine what a search found, and rule out the rest of each branch if that can be done.

    `exact` holds the minima that are already known in exact numbers.
    """
    exact = {} if exact is None else exact

    def near_ties() -> list[RefinedMinimum]:
        """Once a branch is known to hold a continuum, its other flat minima are not refined."""
        found: list[RefinedMinimum] = []
        for minimum in sorted(search.near_ties()[:MOST_MINIMISERS], key=_simplest_first):
            continua = (m.minimum.branch for m in found if m.continuum)
            if minimum.curvature >= FLAT or minimum.branch not in continua:
                found.append(exact.get(minimum) or exact.setdefault(minimum, refined(minimum)))
        return found

    def is_proved(branch: Branch) -> bool:
        if any(map(is_only, search.found[branch])):
            return True
        flat = any(m.curvature < FLAT for m in search.found[branch])
        convex = any(is_global(m) for m in near_ties() if m.minimum.branch is branch)
        if convex and not flat:  # The value is proved, but the boxes may still find a tie.
            search.enclosed(branch)
        return convex

    all_convex = is_exhaustive = True
    for branch in search.found:
        if search.minima and search.minima[0].value == -math.inf:
            is_exhaustive = False
        elif not is_proved(branch):
            all_convex, is_exhaustive = False, search.enclosed(branch) and is_exhaustive
    best: list[RefinedMinimum] = []
    for minimiser in near_ties():
        side = order(minimiser.value, best[0].value) if best else -1
        best = [minimiser] if side < 0 else [*best, minimiser] if side == 0 else best
    if any(minimiser.multipliers is None and not minimiser.minimum.converged for minimiser in best):
        is_exhaustive = False
    best = _distinct(best)
    own = [minimiser.minimum for minimiser in best]
    rises = all(minimum.converged and minimum.curvature > FLAT for minimum in own)
    # Where the objective may fall without limit, finding no point of a branch shows nothing.
    is_coercive = all(
        (branch.bounded or any(map(is_only, found)))
        and not (found and branch in search.unreached and branch in search.unresolved)
        for branch, found in search.found.items()
    )
    return Infimum(
        best,
        [unrefined(minimum) for minimum in search.minima if minimum not in own],
        [(minimiser, minimiser) for minimiser in best if minimiser.continuum],
        is_exhaustive,
        (is_exhaustive and all_convex) or (rises and (is_exhaustive or is_coercive)),
    )
