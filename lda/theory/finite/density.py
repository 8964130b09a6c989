"""Integrals over the region against the saddlepoint density of the mean (Daniels, 1954).

In the twist θ, the density of x = ∇Λ(θ) is √(det(n·∇²Λ)/(2π)ᵈ)·exp(−n·Λ*(x)). The nodes are fixed
low-discrepancy points in clouds around the twists that matter. Coordinates are standardised.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.problems.events import Event
from lda.problems.mean import SampleMean
from lda.theory.finite.forecast import NoSharpFormulaError
from lda.theory.standardised import Standardised

_NODES = 1 << 14
_MOST_CLOUDS = 48
_MOST_CURVED = 6
"""In more coordinates than this, Λ is replaced by its quadratic expansion in each cloud."""
_FEWEST_EFFECTIVE = 150


@dataclass(frozen=True)
class Integral:
    logarithm: float
    error: float
    """Relative, as for random nodes; these do better."""


def _normal_points(dimension: int, count: int, clouds: int) -> Array:
    """For each cloud, standard normal points in columns. The scrambling is always the same."""
    from scipy.special import ndtri

    if dimension == 1:
        return np.broadcast_to(ndtri((np.arange(count) + 0.5) / count), (clouds, 1, count))
    from scipy.stats.qmc import Sobol

    cube = Sobol(dimension, rng=0).random_base2((count * clouds - 1).bit_length())
    points = ndtri(cube[: count * clouds].clip(1e-12)).reshape(clouds, count, dimension)
    return np.asarray(points.transpose(0, 2, 1))


class Density:
    """`used` lists the coordinates that matter, and `centres` holds one twist in each row."""

    def __init__(
        self,
        problem: SampleMean,
        standard: Standardised,
        n: int,
        used: Sequence[int],
        centres: Array,
    ) -> None:
        self.standard, self.conjugate, self.n, self.used = (
            standard,
            standard.extended_conjugate,
            n,
            list(used),
        )
        self._problem = problem
        centres = np.unique(centres.round(13), axis=0)
        # Λ may have a removable singularity just there.
        centres[:, self.used] += 1e-3 / (n * (1 + np.abs(centres).max()))
        self._centres = centres[:: -(-len(centres) // _MOST_CLOUDS)]
        self._jets = [self._jet(centre) for centre in self._centres]
        function = self.conjugate.function
        self.is_local = not function.is_quadratic and (
            self.conjugate.slow or self.conjugate.dimension > _MOST_CURVED
        )
        """Whether Λ is only expanded, so that ratios of integrals are sharp and no more."""
        thetas, spread, owners = self._nodes()
        with np.errstate(all="ignore"):
            expanded = self.is_local or function.is_quadratic
            parts = self._expanded(thetas, owners) if expanded else self._evaluated(thetas)
            self.points, self.logarithms = self._inside(thetas, *parts, spread)

    def _jet(self, centre: Array) -> tuple[float, Array, Array]:
        jet = self.conjugate.jet(centre)
        if jet is None or (self.conjugate.clipped(centre, 1e-9) != centre)[self.used].any():
            raise NoSharpFormulaError("a twist that matters lies at the end of the domain of Λ")
        hessian = jet[2][np.ix_(self.used, self.used)]
        scales = np.sqrt(np.diag(hessian))
        if not scales.all() or np.linalg.eigvalsh(hessian / np.outer(scales, scales))[0] < 1e-10:
            raise NoSharpFormulaError("the coordinates are linearly dependent, and have no density")
        return jet[0], jet[1][self.used], hessian

    def _shapes(self, centre: Array, hessian: Array) -> list[Array]:
        """The natural spread of the mean, a wider one, and one flattened onto the boundary."""
        root = np.linalg.cholesky(self.n * hessian)
        natural, normal = np.linalg.inv(root.T), root.T @ centre[self.used]
        depth, wide = float(np.linalg.norm(normal)), 1 + 2 / len(self.used)
        across = np.outer(normal, normal) / max(depth**2, 1e-300)
        flat = wide * np.eye(len(root)) + (min(wide, 3 / max(depth, 1)) - wide) * across
        return [natural, wide * natural, natural @ flat]

    def _nodes(self) -> tuple[Array, Array, Array]:
        """Twists in columns, the logarithm of how densely they lie, and the nearest centres."""
        size = len(self.used)
        clouds = [
            (centre[self.used, None], shape)
            for centre, jet in zip(self._centres, self._jets, strict=True)
            for shape in self._shapes(centre, jet[2])
        ]
        count = 512 if size == 1 else 1 << (_NODES // len(clouds)).bit_length()
        normals = _normal_points(size, count, len(clouds))
        thetas = np.hstack([c + shape @ z for (c, shape), z in zip(clouds, normals, strict=True)])
        logs = np.array(
            [
                -((np.linalg.inv(shape) @ (thetas - centre)) ** 2).sum(axis=0) / 2
                - np.linalg.slogdet(shape)[1]
                for centre, shape in clouds
            ]
        )
        return thetas, log_sum_exp(logs) + math.log(count), logs[::3].argmax(axis=0)

    def _expanded(self, thetas: Array, owners: Array) -> tuple[Array, Array, Array, Array]:
        """Λ*, the means, log det ∇²Λ and the diagonal of its inverse."""
        rates, means, sizes, stiff = (np.empty(s) for s in [owners.shape, thetas.shape] * 2)
        for k, (value, mean, hessian) in enumerate(self._jets):
            own, centre = owners == k, self._centres[k, self.used]
            steps = thetas[:, own] - centre[:, None]
            moves = hessian @ steps
            means[:, own] = mean[:, None] + moves
            rates[own] = centre @ mean - value + centre @ moves + (steps * moves).sum(axis=0) / 2
            sizes[own] = np.linalg.slogdet(hessian)[1]
            stiff[:, own] = np.diag(np.linalg.inv(hessian))[:, None]
        return rates, means, sizes, stiff

    def _evaluated(self, thetas: Array) -> tuple[Array, Array, Array, Array]:
        whole = np.zeros((self.conjugate.dimension, thetas.shape[1]))
        whole[self.used] = thetas
        values, means, hessians = self.conjugate.jets(whole, self.used)
        values[(self.conjugate.clipped(whole) != whole).any(axis=0)] = np.nan
        sizes = np.linalg.slogdet(np.nan_to_num(hessians).transpose(2, 0, 1))[1]
        stiff = 1 / np.einsum("iik->ik", hessians)
        return (thetas * means).sum(axis=0) - values, means, sizes, stiff

    def _inside(
        self, thetas: Array, rates: Array, means: Array, sizes: Array, stiff: Array, spread: Array
    ) -> tuple[Array, Array]:
        """The nodes in the region, with their weights. On a lattice each moves to the next atom."""
        law = self._problem.law
        sums = np.zeros((law.dimension, len(rates)))
        for row, i in enumerate(self.used):
            own, frame, support = self.standard.frames[i], law.frames[i], law.marginal(i).support
            start, unit = to_float(frame(own.origin)), to_float(own.unit / frame.unit)
            sums[i] = self.n * (start + unit * means[row])
            if support.discrete and support.atoms and support.atoms.span:
                if not self.conjugate.is_alone(i):
                    raise NoSharpFormulaError("dependent coordinates lie on a lattice")
                move = (sums[i].round() - sums[i]) / self.n / unit
                rates = rates + move * (thetas[row] + move * stiff[row] / 2)
                sums[i], means[row] = sums[i].round(), means[row] + move
        logarithms = (sizes + len(self.used) * math.log(self.n)) / 2 - self.n * rates - spread
        valid = np.flatnonzero(np.isfinite(logarithms + sums.sum(axis=0)))
        problem = self._problem
        event = Event(problem.region, problem.variables, law, sympy.Integer(self.n))
        kept = valid[event(sums[:, valid])]
        return means[:, kept], logarithms[kept]

    def integral(self, log_weight: Callable[[Array], Array] | None = None) -> Integral:
        """The probability; or with a sampler's log dP/dQ, its second moment."""
        terms = self.logarithms + (log_weight(self.points) if log_weight else 0)
        total = float(log_sum_exp(terms)) if len(terms) else -math.inf
        squares = float(np.exp(2 * (terms - total)).sum()) if math.isfinite(total) else 1.0
        if squares * _FEWEST_EFFECTIVE > (5 if len(self.used) == 1 else 1):
            raise NoSharpFormulaError("too few nodes of the integral fall where its mass lies")
        return Integral(total, math.sqrt(squares))
