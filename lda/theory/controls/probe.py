"""The sampler that measures a control's second moment: it follows the costliest path.

The best one twists by −∇W − θ, where W is the moment's exponent from (x, t) on. This one expands
that to first order around the path, with the Hessian P of W from the Riccati equation. Without that
feedback, its own variance is infinite under a strong control.
"""

import numpy as np

from lda.calculus.arithmetic.floats import Array
from lda.problems.controls import Tracking
from lda.theory.controls.search import Path, PathSearch

_PINNINGS = (0, 2, 16, 64)
"""P(1) across the faces on which the path ends. The least that keeps P moderate is taken."""
_LOWEST = -12
_SUBSTEPS = 4


def _gains(search: PathSearch, path: Path, x: Array, hessians: Array, last: Array) -> Array | None:
    """P + (r − 1)·∂θ/∂x on each segment; None if P falls steeply on the way back from t = 1."""
    widths, power = np.diff(path.times), search.power
    middles = path.times[:-1] + widths / 2
    slopes = search.gains(x, middles)
    drawn = np.nan_to_num(search.standard.jets(search.admitted(x, middles)[0])[2])
    curvature, gains = last, np.zeros((len(widths), *last.shape))
    for k in np.arange(len(widths))[::-1].repeat(_SUBSTEPS):
        slope, hessian, step = slopes[..., k], hessians[..., k], widths[k] / _SUBSTEPS
        gains[k] = total = curvature + power * slope
        damped = np.linalg.solve(np.eye(len(last)) + step * curvature @ hessian, total)
        curvature = curvature - step * (
            total.T @ hessian @ damped + power * slope.T @ drawn[..., k] @ slope
        )
        if not np.linalg.eigvals(curvature @ hessian).real.min() > _LOWEST:
            return None
    return gains


def probe(search: PathSearch, path: Path) -> Tracking:
    _, speeds, hessians = search.standard.jets(path.twists)
    moves = np.diff(path.times) * speeds
    ends = moves.cumsum(axis=1)
    normals = search.normals(ends[:, -1])
    spreads = np.einsum("ij,jk,ik->i", normals, hessians[..., -1], normals)
    across = (normals.T / np.where(spreads > 0, spreads, np.inf)) @ normals
    tried = (_gains(search, path, ends - moves / 2, hessians, c * across) for c in _PINNINGS)
    gains = next((found for found in tried if found is not None), 0 * hessians.T)
    starts, shifts, scales = path.times[:-1], search.shifts, search.scales
    return Tracking(
        starts,
        (shifts * starts + scales * (ends - moves)).T,
        (shifts + scales * speeds).T,
        (path.twists / scales).T,
        gains / (scales * scales.T),
    )
