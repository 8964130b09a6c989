"""The five problems, for lda and as functions of standard normal inputs for OpenTURNS."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats


@dataclass(frozen=True)
class Limit:
    """The event margin(u) ≥ 0 for rows u of standard normals, and its FORM point if it has one."""

    dimension: int
    margin: Callable[[np.ndarray], np.ndarray]
    design_point: np.ndarray | None


@dataclass(frozen=True)
class Case:
    name: str
    keys: dict[str, str]
    n: int
    truth: float
    stated: Limit
    by_hand: Limit | None
    """The same event in terms of the sum's own law."""


def _through(law, threshold: float) -> Limit:
    """A tabulated quantile function is faster than any that OpenTURNS or SciPy would call."""
    grid = np.linspace(-9, 9, 3601)
    point = stats.norm.isf(law.sf(threshold))
    values = np.maximum.accumulate(np.nan_to_num(law.isf(stats.norm.sf(grid))) + 1e-6 * grid)
    level = np.interp(point, grid, values)
    return Limit(1, lambda u: np.interp(u[:, 0], grid, values) - level, np.array([point]))


def exponential() -> Case:
    point = np.full(50, stats.norm.isf(np.exp(-2)))
    stated = Limit(50, lambda u: -np.log(special.ndtr(-u)).mean(axis=1) - 2, point)
    keys = {"law": "Exponential(rate=1)", "mean": "x >= 2"}
    return Case(
        "(1) exponential", keys, 50, stats.gamma.sf(100, 50), stated, _through(stats.gamma(50), 100)
    )


def two_sided(n: int) -> Case:
    def margin(mean):
        return np.maximum(mean - 0.2, -0.25 - mean)

    return Case(
        f"(2) two-sided, n = {n}",
        {"law": "Normal(1, 1)", "mean": "x <= 0.75 or x >= 1.2"},
        n,
        stats.norm.sf(0.2 * n**0.5) + stats.norm.sf(0.25 * n**0.5),
        Limit(n, lambda u: margin(u.mean(axis=1)), np.full(n, 0.2)),
        Limit(1, lambda u: margin(u[:, 0] / n**0.5), np.array([0.2 * n**0.5])),
    )


def disc(n: int = 120) -> Case:
    def margin(first, second):
        return (first + 0.05) ** 2 + second**2 - 0.25

    return Case(
        "(3) disc",
        {
            "law": "Independent(Normal(0, 1), Normal(0, 1))",
            "mean": "(x1 + 0.05)**2 + x2**2 >= 0.25",
        },
        n,
        stats.ncx2.sf(0.25 * n, 2, 0.05**2 * n),
        Limit(
            2 * n,
            lambda u: margin(u[:, :n].mean(axis=1), u[:, n:].mean(axis=1)),
            np.repeat([0.45, 0], n),
        ),
        Limit(2, lambda u: margin(*(u.T / n**0.5)), np.array([0.45 * n**0.5, 0])),
    )


def bernoulli() -> Case:
    cut = stats.norm.isf(0.1)
    # The 40th largest input passes the cut exactly when 40 trials succeed, and it has no ties.
    stated = Limit(100, lambda u: np.partition(u, 60, axis=1)[:, 60] - cut, None)
    keys, total = {"law": "Bernoulli(0.1)", "mean": "x >= 0.4"}, stats.binom(100, 0.1)
    return Case("(4) Bernoulli", keys, 100, total.sf(39), stated, _through(total, 39))


def walk() -> Case:
    boundary = 50 + np.abs(np.arange(1, 101) - 50) / 2
    stated = Limit(
        100, lambda u: (u.cumsum(axis=1) - boundary).max(axis=1), np.repeat([1.0, 0], 50)
    )
    keys = {"law": "Normal(0, 1)", "boundary": "1/2 + abs(t - 1/2)/2"}
    return Case("(5) walk", keys, 100, 4.6257e-12, stated, None)


def cases() -> list[Case]:
    return [exponential(), two_sided(60), two_sided(500), disc(), bernoulli(), walk()]
