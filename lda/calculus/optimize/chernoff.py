"""The exponential tilt of a standard normal law by quadratic constraints that bounds it best.

For λ ≥ 0, P(every g ≥ 0) ≤ E exp(λ·g(Z)), and the law tilted by exp(λ·g) is normal again. Under
it, the likelihood ratio is below that bound wherever the constraints hold.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array
from lda.calculus.optimize.sqp import quadratic_program

_MOST_STEPS = 80


@dataclass(frozen=True)
class Quadrics:
    """g(point + y) = value + slope·y + y·curvature·y/2, with one constraint in each row."""

    point: Array
    values: Array
    slopes: Array
    curvatures: dict[int, Array]
    """For the constraints that are not linear."""


@dataclass(frozen=True)
class Tilt:
    """The tilted law is that of point + mean + root·W, for a standard normal W."""

    multipliers: Array
    log_bound: float
    mean: Array
    root: Array


def tilted(quadrics: Quadrics, multipliers: Array) -> Tilt | None:
    """None where the tilted law has no finite mass. The bound leaves out exp(−|point|²/2)."""
    precision = np.eye(len(quadrics.point))
    for k, curvature in quadrics.curvatures.items():
        precision -= multipliers[k] * curvature
    sizes, axes = np.linalg.eigh(precision)
    if not sizes[0] > 1e-15 * sizes[-1]:
        return None
    root = axes / np.sqrt(sizes)
    pull = root.T @ (multipliers @ quadrics.slopes - quadrics.point)
    bound = multipliers @ quadrics.values + (pull @ pull - np.log(sizes).sum()) / 2
    return Tilt(multipliers, float(bound), root @ pull, root)


def _moments(quadrics: Quadrics, tilt: Tilt) -> tuple[Array, Array]:
    """The mean and covariance of g under the tilt: the derivatives of the bound's logarithm."""
    means, slopes = quadrics.values + quadrics.slopes @ tilt.mean, quadrics.slopes.copy()
    forms = {k: tilt.root.T @ h @ tilt.root for k, h in quadrics.curvatures.items()}
    for k, curvature in quadrics.curvatures.items():
        means[k] += (tilt.mean @ curvature @ tilt.mean + np.trace(forms[k])) / 2
        slopes[k] += curvature @ tilt.mean
    slopes = slopes @ tilt.root
    covariance = slopes @ slopes.T
    if forms:
        flat = np.array([form.ravel() for form in forms.values()])
        covariance[np.ix_(list(forms), list(forms))] += flat @ flat.T / 2
    return means, covariance


def best_tilt(quadrics: Quadrics, start: Array) -> Tilt:
    """By Newton's method on λ ≥ 0. Any λ gives a valid law, so it need not converge."""
    starts = (tilted(quadrics, part * start) for part in (1, 0.9, 0.5, 0))
    best = min(filter(None, starts), key=lambda tilt: tilt.log_bound)
    unit = np.eye(len(start))
    for _ in range(_MOST_STEPS if len(start) else 0):
        means, covariance = _moments(quadrics, best)
        spreads = np.sqrt(np.diag(covariance)) + 1e-150
        correlation = covariance / np.outer(spreads, spreads) + 1e-9 * unit
        if not math.isfinite(correlation.sum() + means.sum()):
            break
        solved = quadratic_program(correlation, means / spreads, unit, best.multipliers * spreads)
        if solved is None or -solved[0] @ (means / spreads) < 1e-4:
            break
        steps = (np.maximum(best.multipliers + solved[0] / spreads / 2**k, 0) for k in range(40))
        trials = filter(None, (tilted(quadrics, multipliers) for multipliers in steps))
        if (better := next((t for t in trials if t.log_bound < best.log_bound), None)) is None:
            break
        best = better
    return best
