"""The law from which the adaptive scheme draws a normal sum (a defensive mixture).

It holds the twists that cover the boundary, a law with heavier tails that bounds the likelihood
ratio, and, where the region is narrow at this n, Gaussian proposals for its pieces.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.calculus.optimize.branch import Branch
from lda.calculus.optimize.rays import Rays
from lda.calculus.optimize.sqp import FloatMinimum
from lda.models.proposals.vector_normal import Component, ComponentMixture, Sectors, Shell, Shifted
from lda.theory.covering import Cover, shares
from lda.theory.vectors.gaussian_proposals import (
    MOST_PROPOSALS,
    NormalMap,
    PieceProposal,
    is_quadratic,
    piece_proposal,
)

_COSTLY = 20.0
"""A relative variance past which a mixture is worth more components."""
_SECTORS = 1024
_STEEPEST = 0.5
"""How much the floor of the sectors may change from one to the next, where the mass lies."""
_BESIDE_SECTORS = 1 / 16
"""The weight that the twists keep beside the sectors, for parts that the rays miss."""
_NEAR, _NEGLIGIBLE = 10, 20
"""Less likely than the likeliest by these logarithms, a piece needs no sector, or no proposal."""


@dataclass(frozen=True)
class DefensiveMixture:
    law: Component
    cost: float
    """About how many random numbers one draw and its density are worth."""
    has_proposals: bool = False
    """Whether some piece was narrow enough to need a proposal of its own."""


def _shifted(cover: Cover, normal_map: NormalMap, n: float, rate: float) -> DefensiveMixture:
    """The twists of the cover, as shifts of a standard normal vector.

    The defensive weight goes to the sums that are at least as unlikely as the minimiser. That
    bounds every likelihood ratio by a polynomial in n times the probability.
    """
    size = normal_map.factor.shape[1]
    shifted = Shifted(n * cover.thetas @ normal_map.factor, cover.weights / cover.weights.sum())
    broad = cover.dimension > 3 or (cover.dimension and (cover.weights**2).sum() < 1 / 4)
    defensive = 0.5 if broad else cover.defensive
    law = (
        ComponentMixture([(1 - defensive, shifted), (defensive, Shell(size, n * rate))])
        if defensive
        else shifted
    )
    return DefensiveMixture(law, size + len(cover.weights) / 4)


def _log_variance(law: Component, proposals: Sequence[PieceProposal]) -> float:
    """log(second moment / probability²) of a law's estimate, by the proposals' nodes."""
    moments = [each.log_moment(law) for each in proposals]
    masses = [each.log_mass for each in proposals]
    return float(log_sum_exp(np.array(moments)) - 2 * log_sum_exp(np.array(masses)))


def _with_proposals(
    mixture: DefensiveMixture, proposals: Sequence[PieceProposal]
) -> DefensiveMixture:
    """The proposals take half the weight of a costly law, if that halves its variance."""
    if not proposals or (before := _log_variance(mixture.law, proposals)) < math.log(_COSTLY):
        return mixture
    masses = np.array([each.log_mass for each in proposals])
    kept = np.flatnonzero(masses > masses.max() - _NEGLIGIBLE).tolist()
    laws, weights = [proposals[k].law for k in kept], shares(-masses[kept], 0.02) / 2
    mixed = ComponentMixture([(0.5, mixture.law), *zip(weights.tolist(), laws, strict=True)])
    if _log_variance(mixed, proposals) > before - math.log(2):
        return mixture
    cost = sum(len(law.centre) + 4 * len(law.bounds) for law in laws)
    return DefensiveMixture(mixed, mixture.cost + cost, has_proposals=True)


def _entry_costs(branch: Branch, normal_map: NormalMap, rays: Array) -> Array:
    """|z|²/2 where the ray through each column first enters a piece; ∞ if it does not."""
    moves = (normal_map.factor @ rays)[branch.free]
    scale = float(np.abs(moves).max())
    return np.asarray((Rays(branch).distances(moves / scale) / scale) ** 2 / 2)


def _sectors(minima: Sequence[FloatMinimum], normal_map: NormalMap, n: float) -> Sectors | None:
    """In the plane, the normal law beyond a radius that follows the boundary, sector by sector.

    It is None if the boundary is too steep for that, or if the sectors miss a local minimum.
    """
    angles = (np.arange(_SECTORS) / _SECTORS - 0.5) * math.tau
    rays = np.array([np.cos(angles), np.sin(angles)])
    branches = dict.fromkeys(minimum.branch for minimum in minima)
    edges = np.min([_entry_costs(branch, normal_map, rays) for branch in branches], axis=0)
    floors = np.minimum(edges, np.roll(edges, -1))
    if not np.isfinite(floors).any():
        return None
    chances = np.exp(floors.min() - floors)
    rises = np.minimum(np.abs(np.nan_to_num(edges - np.roll(edges, -1))), 50)
    sectors = Sectors(np.maximum(floors - np.minimum(rises / 4, 0.01) - 0.002, 0))
    near = [m for m in minima if n * (m.value - minima[0].value) < _NEAR]
    points = np.array([n * normal_map.factor.T @ m.state.theta for m in near]).T
    beyond = points * np.sqrt(1 + _STEEPEST / np.array([n * m.value for m in near]))
    fine = chances @ rises < _STEEPEST * chances.sum()
    return sectors if fine and np.isfinite(sectors.log_density(beyond)).all() else None


def _centres(minima: Sequence[FloatMinimum]) -> list[FloatMinimum]:
    """One proposal covers a whole piece whose constraints are quadratic."""
    kept: dict[Branch | FloatMinimum, FloatMinimum] = {}
    for minimum in minima:
        kept.setdefault(minimum.branch if is_quadratic(minimum.branch) else minimum, minimum)
    return list(kept.values())[:MOST_PROPOSALS]


def defensive_mixture(
    cover: Cover, minima: Sequence[FloatMinimum], normal_map: NormalMap, n: float
) -> DefensiveMixture:
    """`minima` are the local minima of Λ*, lowest first, or the mean as a point of each piece."""
    rate = minima[0].value
    mixture = _shifted(cover, normal_map, n, rate)
    with np.errstate(all="ignore"):
        planar = cover.dimension and normal_map.factor.shape[1] == 2
        if planar and (sectors := _sectors(minima, normal_map, n)):
            parts = [(_BESIDE_SECTORS, mixture.law), (1 - _BESIDE_SECTORS, sectors)]
            mixture = DefensiveMixture(ComponentMixture(parts), mixture.cost + 2)
        return _with_proposals(
            mixture, [f for m in _centres(minima) if (f := piece_proposal(m, normal_map, n))]
        )
