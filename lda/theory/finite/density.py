"""Integrals over the region against the saddlepoint density of the mean (Daniels, 1954).

In the twist θ, the density of x = ∇Λ(θ) is √(det(n·∇²Λ)/(2π)ᵈ)·exp(−n·Λ*(x)). The nodes are fixed
low-discrepancy points of a mixture of normal laws, three around each twist that matters. All
coordinates are standardised.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from lda.calculus.arithmetic.constants import is_finite, to_float
from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.problems.events import Event
from lda.problems.mean import SampleMean
from lda.theory.finite.forecast import NoSharpFormulaError
from lda.theory.finite.tails import next_term
from lda.theory.standardised import Standardised

_NODES = 1 << 14
_MOST_CENTRES = 48
_MOST_CURVED = 6
"""In more coordinates than this, Λ is replaced by its quadratic expansion around each centre."""
_FEWEST_EFFECTIVE = 150
"""With a smaller effective number of nodes, the integral is refused."""
_STEP = 0.05
"""For differences of the Hessian, in standard deviations of the twisted law."""
_MOST_LOST = 0.01
"""The share of the integral that may come from nodes at which the Hessian has overflowed."""
_SINGULAR = 1e-10
"""An eigenvalue of the correlation matrix that is below this counts as 0."""

_Parts = tuple[Array, Array, Array, Array]
"""At each node: Λ*, the mean, log det ∇²Λ and the diagonal of the inverse of ∇²Λ."""


@dataclass(frozen=True)
class Integral:
    logarithm: float
    error: float
    """Relative, as for random nodes; these do better."""


def _normal_points(dimension: int, count: int, laws: int) -> Array:
    """For each normal law, standard normal points in columns. The scrambling is always the same."""
    from scipy.special import ndtri

    if dimension == 1:
        return np.broadcast_to(ndtri((np.arange(count) + 0.5) / count), (laws, 1, count))
    from scipy.stats.qmc import Sobol

    cube = Sobol(dimension, rng=0).random_base2((count * laws - 1).bit_length())
    points = ndtri(cube[: count * laws].clip(1e-12)).reshape(laws, count, dimension)
    return np.asarray(points.transpose(0, 2, 1))


class Density:
    """The weighted nodes that lie in the region.

    `used` lists the coordinates that matter, and `centres` holds one twist in each row.
    """

    def __init__(
        self,
        problem: SampleMean,
        standard: Standardised,
        n: int,
        used: Sequence[int],
        centres: Array,
    ) -> None:
        self.standard, self.conjugate = standard, standard.extended_conjugate
        self._problem, self.n, self.used = problem, n, list(used)
        centres = np.unique(centres.round(13), axis=0)
        # Λ may have a removable singularity just there.
        spread = max(to_float(standard.marginals[i].spread / standard.units[i]) for i in used)
        centres[:, self.used] += 1e-3 / (n * max(spread, 1) * (1 + np.abs(centres).max()))
        self._centres = centres[:: -(-len(centres) // _MOST_CENTRES)]
        self._jets = [self._jet(centre) for centre in self._centres]
        function = self.conjugate.function
        self.is_local = not function.is_quadratic and (
            self.conjugate.slow or self.conjugate.dimension > _MOST_CURVED
        )
        """Whether Λ is only expanded, so that ratios of integrals are sharp and no more."""
        thetas, log_q, owners = self._nodes()
        with np.errstate(all="ignore"):
            expanded = self.is_local or function.is_quadratic
            parts = self._expanded(thetas, owners) if expanded else self._evaluated(thetas)
            self.points, self.logarithms = self._inside(thetas, log_q, parts)

    def _jet(self, centre: Array) -> tuple[float, Array, Array]:
        jet = self.conjugate.jet(centre)
        if jet is None or (self.conjugate.clipped(centre, 1e-9) != centre)[self.used].any():
            raise NoSharpFormulaError("a twist that matters lies at the end of the domain of Λ")
        hessian = jet[2][np.ix_(self.used, self.used)]
        scales = np.sqrt(np.diag(hessian))
        products = np.outer(scales, scales)
        if not scales.all() or np.linalg.eigvalsh(hessian / products)[0] < _SINGULAR:
            raise NoSharpFormulaError("the coordinates are linearly dependent, and have no density")
        return jet[0], jet[1][self.used], hessian

    @cached_property
    def next_term(self) -> float:
        """Summed over the axes of the twisted law at the likeliest centre; or where Λ is dear, as
        if each were like the first.
        """
        if self.conjugate.function.is_quadratic:
            return 0.0
        rates = [
            c[self.used] @ jet[1] - jet[0] for c, jet in zip(self._centres, self._jets, strict=True)
        ]
        centre, jet = self._centres[np.argmin(rates)], self._jets[np.argmin(rates)]
        axes = np.linalg.inv(np.linalg.cholesky(jet[2]))
        terms = []
        for axis in axes[: 1 if self.is_local else None]:
            step = np.zeros(len(centre))
            step[self.used] = _STEP * axis
            try:
                low, high = (axis @ self._jet(centre + s * step)[2] @ axis for s in (-1, 1))
            except NoSharpFormulaError:
                return math.inf
            skewness, kurtosis = (high - low) / (2 * _STEP), (high + low - 2) / _STEP**2
            terms.append(next_term(skewness**2, kurtosis, self.n))
        return float(np.mean(terms) * len(axes))

    def _roots(self, centre: Array, hessian: Array) -> list[Array]:
        """Roots of three covariances: the mean's own, a wider one, and one along the boundary."""
        root = np.linalg.cholesky(self.n * hessian)
        natural, normal = np.linalg.inv(root.T), root.T @ centre[self.used]
        depth, wide = float(np.linalg.norm(normal)), 1 + 2 / len(self.used)
        across = np.outer(normal, normal) / max(depth**2, 1e-300)
        flat = wide * np.eye(len(root)) + (min(wide, 3 / max(depth, 1)) - wide) * across
        return [natural, wide * natural, natural @ flat]

    def _nodes(self) -> tuple[Array, Array, Array]:
        """Twists in columns, the logarithm log_q of their density, and the nearest centres."""
        size = len(self.used)
        laws = [
            (centre[self.used, None], shape)
            for centre, jet in zip(self._centres, self._jets, strict=True)
            for shape in self._roots(centre, jet[2])
        ]
        count = 512 if size == 1 else 1 << (_NODES // len(laws)).bit_length()
        normals = _normal_points(size, count, len(laws))
        thetas = np.hstack([c + shape @ z for (c, shape), z in zip(laws, normals, strict=True)])
        whitened = (np.linalg.inv(shape) @ (thetas - centre) for centre, shape in laws)
        logs = np.array([-(z**2).sum(axis=0) / 2 for z in whitened])
        logs -= np.linalg.slogdet([shape for _, shape in laws])[1][:, None]
        return thetas, log_sum_exp(logs) + math.log(count), logs[::3].argmax(axis=0)

    def _expanded(self, thetas: Array, owners: Array) -> _Parts:
        rates, means, log_dets, inverses = (np.empty(s) for s in [owners.shape, thetas.shape] * 2)
        for k, (value, mean, hessian) in enumerate(self._jets):
            own, centre = owners == k, self._centres[k, self.used]
            steps = thetas[:, own] - centre[:, None]
            moves = hessian @ steps
            means[:, own] = mean[:, None] + moves
            rates[own] = centre @ mean - value + centre @ moves + (steps * moves).sum(axis=0) / 2
            log_dets[own] = np.linalg.slogdet(hessian)[1]
            inverses[:, own] = np.diag(np.linalg.inv(hessian))[:, None]
        return rates, means, log_dets, inverses

    def _evaluated(self, thetas: Array) -> _Parts:
        whole = np.zeros((self.conjugate.dimension, thetas.shape[1]))
        whole[self.used] = thetas
        values, means, hessians = self.conjugate.jets(whole, self.used)
        values[(self.conjugate.clipped(whole) != whole).any(axis=0)] = np.nan
        log_dets = np.linalg.slogdet(np.nan_to_num(hessians).transpose(2, 0, 1))[1]
        inverses = 1 / np.einsum("iik->ik", hessians)
        return (thetas * means).sum(axis=0) - values, means, log_dets, inverses

    def _inside(self, thetas: Array, log_q: Array, parts: _Parts) -> tuple[Array, Array]:
        """The nodes in the region, with their weights. On a lattice each moves to the next atom."""
        rates, means, log_dets, inverses = parts
        problem, law = self._problem, self._problem.law
        shifts, scales = self.standard.to_samplers
        sums, is_lost = np.zeros((law.dimension, len(rates))), np.zeros(len(rates), bool)
        for row, i in enumerate(self.used):
            support, unit = law.marginal(i).support, scales[i]
            sums[i] = self.n * (shifts[i] + unit * means[row])
            if law.independent and not self.is_local and is_finite(support.low, support.high):
                # No law on an interval has a larger variance than this (Bhatia and Davis).
                low, high = (to_float(law.frames[i](support.end(side))) for side in (-1, 1))
                room = (high - sums[i] / self.n) * (sums[i] / self.n - low)
                is_lost |= unit**2 / inverses[row] > 2 * room + _SINGULAR * (high - low) ** 2
            if support.span:
                if not self.conjugate.is_alone(i):
                    raise NoSharpFormulaError("dependent coordinates lie on a lattice")
                move = (sums[i].round() - sums[i]) / self.n / unit
                rates = rates + move * (thetas[row] + move * inverses[row] / 2)
                sums[i], means[row] = sums[i].round(), means[row] + move
        logarithms = (log_dets + len(self.used) * math.log(self.n)) / 2 - self.n * rates - log_q
        valid = np.flatnonzero(np.isfinite(logarithms + sums.sum(axis=0)))
        event = Event(problem.region, problem.variables, law, sympy.Integer(self.n))
        kept = valid[event(sums[:, valid])]
        lost = logarithms[kept][is_lost[kept]]
        if len(lost) and log_sum_exp(lost) > log_sum_exp(logarithms[kept]) + math.log(_MOST_LOST):
            raise NoSharpFormulaError("the twists that matter are too large for floats")
        return means[:, kept], logarithms[kept]

    def integral(self, log_weight: Callable[[Array], Array] | None = None) -> Integral:
        """The probability; or with a sampler's log dP/dQ, its second moment."""
        terms = self.logarithms + (log_weight(self.points) if log_weight else 0)
        total = float(log_sum_exp(terms)) if len(terms) else -math.inf
        squares = float(np.exp(2 * (terms - total)).sum()) if math.isfinite(total) else 1.0
        if squares * _FEWEST_EFFECTIVE > (5 if len(self.used) == 1 else 1):
            raise NoSharpFormulaError("too few nodes of the integral fall where its mass lies")
        return Integral(total, math.sqrt(squares))
