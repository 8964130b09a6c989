"""What the adaptive scheme draws the sum of a normal law from: the net's twists, and beside them
whatever the shape of the region calls for at this n.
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
from lda.models.proposals.vector_normal import Blend, Component, Sectors, Shell, Shifted
from lda.theory.vectors.gaussian_proposals import MOST_FITS, Chart, Fit, fit, is_quadratic
from lda.theory.vectors.net import Net, shares

_COSTLY = 20.0
"""A relative variance past which a mixture is worth more components."""
_SECTORS = 1024
_STEEPEST = 0.5
"""How much the floor of the sectors may change from one to the next, where the mass lies."""
_BESIDE_SECTORS = 1 / 16


@dataclass(frozen=True)
class Choice:
    law: Component
    cost: float
    """About how many random numbers one draw and its density are worth."""
    is_fitted: bool = False


def _twists(net: Net, chart: Chart, n: float, rate: float) -> Choice:
    """The spare weight goes to the sums that are at least as unlikely as the minimiser. That
    bounds every weight by a polynomial in n times the probability.
    """
    size = chart.frame.shape[1]
    shifted = Shifted(n * net.thetas @ chart.frame, net.weights / net.weights.sum())
    broad = net.dimension > 3 or (net.dimension and (net.weights**2).sum() < 1 / 4)
    spare = 0.5 if broad else net.spare
    law = Blend([(1 - spare, shifted), (spare, Shell(size, n * rate))]) if spare else shifted
    return Choice(law, size + len(net.weights) / 4)


def _log_variance(law: Component, fits: Sequence[Fit]) -> float:
    """The second moment of a law's weights over the square of the probability, by the fits."""
    moments = [each.log_moment(law) for each in fits]
    masses = [each.log_mass for each in fits]
    return float(log_sum_exp(np.array(moments)) - 2 * log_sum_exp(np.array(masses)))


def _with_fits(choice: Choice, fits: Sequence[Fit]) -> Choice:
    """The fits take half the weight, if that saves more than half the samples of a costly law."""
    if not fits or (before := _log_variance(choice.law, fits)) < math.log(_COSTLY):
        return choice
    masses = np.array([each.log_mass for each in fits])
    laws = [each.law for each in fits if each.log_mass > masses.max() - 20]
    weights = shares(-masses[masses > masses.max() - 20], 0.02) / 2
    blend = Blend([(0.5, choice.law), *zip(weights.tolist(), laws, strict=True)])
    if _log_variance(blend, fits) > before - math.log(2):
        return choice
    cost = sum(len(law.centre) + 4 * len(law.walls) for law in laws)
    return Choice(blend, choice.cost + cost, is_fitted=True)


def _entry_energies(branch: Branch, chart: Chart, aims: Array) -> Array:
    """|z|²/2 where the ray through each column first enters a piece; ∞ if it does not."""
    moves = (chart.frame @ aims)[branch.free]
    scale = float(np.abs(moves).max())
    return np.asarray((Rays(branch).distances(moves / scale) / scale) ** 2 / 2)


def _sectors(minima: Sequence[FloatMinimum], chart: Chart, n: float) -> Sectors | None:
    """None if the boundary is too steep for them, or if the rays pass a minimum by."""
    angles = (np.arange(_SECTORS) / _SECTORS - 0.5) * math.tau
    aims = np.array([np.cos(angles), np.sin(angles)])
    branches = dict.fromkeys(minimum.branch for minimum in minima)
    edges = np.min([_entry_energies(branch, chart, aims) for branch in branches], axis=0)
    floors = np.minimum(edges, np.roll(edges, -1))
    if not np.isfinite(floors).any():
        return None
    chances = np.exp(floors.min() - floors)
    rises = np.minimum(np.abs(np.nan_to_num(edges - np.roll(edges, -1))), 50)
    sectors = Sectors(np.maximum(floors - np.minimum(rises / 4, 0.01) - 0.002, 0))
    near = [m for m in minima if n * (m.value - minima[0].value) < 10]
    points = np.array([n * chart.frame.T @ m.state.theta for m in near]).T
    beyond = points * np.sqrt(1 + _STEEPEST / np.array([n * m.value for m in near]))
    fine = chances @ rises < _STEEPEST * chances.sum()
    return sectors if fine and np.isfinite(sectors.log_density(beyond)).all() else None


def _anchors(minima: Sequence[FloatMinimum]) -> list[FloatMinimum]:
    """One fit covers a whole piece whose constraints are quadratic."""
    kept: dict[Branch | FloatMinimum, FloatMinimum] = {}
    for minimum in minima:
        kept.setdefault(minimum.branch if is_quadratic(minimum.branch) else minimum, minimum)
    return list(kept.values())[:MOST_FITS]


def chosen(net: Net, minima: Sequence[FloatMinimum], chart: Chart, n: float) -> Choice:
    """`minima` are the local minima of Λ*, lowest first, or the mean as a point of each piece."""
    rate = minima[0].value
    choice = _twists(net, chart, n, rate)
    with np.errstate(all="ignore"):
        planar = net.dimension and chart.frame.shape[1] == 2
        if planar and (sectors := _sectors(minima, chart, n)):
            parts = [(_BESIDE_SECTORS, choice.law), (1 - _BESIDE_SECTORS, sectors)]
            choice = Choice(Blend(parts), choice.cost + 2)
        return _with_fits(choice, [f for m in _anchors(minima) if (f := fit(m, chart, n))])
