"""Tables 1 and 2 of Chan and Lai (2011): the paper's value, the exact one and ours.

    python validation/published_resampling.py

As in the paper, each estimate has 100 groups of 100 particles and bootstrap resampling. One run
gives a poor variance, so the variance reduction over plain Monte Carlo comes from ten times as many
groups. The exact values use nothing from lda. The exit status is 1 if one of those longer runs
misses an exact value by more than 4.5 standard errors.
"""

import math
import sys
from pathlib import Path

import numpy as np
from scipy import integrate, stats

import lda

ANALYSIS = Path(__file__).parent.parent / "analysis"
SIZES = (15, 20, 25)
PARTICLES, GROUP = 10_000, 100
TABLE_1 = ((1.10e-3, 0.07e-3), (1.9e-4, 0.2e-4), (4.0e-5, 0.7e-5))
TABLE_2 = {
    0.1: ((9.68e-4, 1.37e-4), (2.81e-4, 0.57e-4), (4.70e-5, 1.22e-5)),
    0.2: ((9.65e-4, 0.75e-4), (2.45e-4, 0.24e-4), (6.70e-5, 0.64e-5)),
    0.273: ((8.31e-4, 0.48e-4), (2.42e-4, 0.19e-4), (6.33e-5, 0.44e-5)),
    0.3: ((9.11e-4, 0.51e-4), (2.54e-4, 0.20e-4), (5.27e-5, 0.38e-5)),
    0.4: ((9.78e-4, 0.80e-4), (2.60e-4, 0.20e-4), (6.58e-5, 0.67e-5)),
}
Measured = tuple[float, float]
"""An estimate and its standard error."""


def self_normalised(n: int) -> float:
    """Given the signs of the means, the sum is normal and the rest is a noncentral chi-square.

    The event is that U = Sₙ/√n is positive, with U² at least the squared length of the rest.
    """
    positives = np.arange(n + 1)
    means, chances = (2 * positives - n) / math.sqrt(n), stats.binom.pmf(positives, n, 0.5)
    rest = stats.ncx2(n - 1, np.maximum(n - means**2, 1e-12))
    found, _ = integrate.quad(
        lambda u: chances @ (stats.norm.pdf(u - means) * rest.cdf(u * u)), 0, 20
    )
    return float(found)


def autoregressive(n: int) -> float:
    """Bromwich's inversion of E exp(z·Sₙ), which a kernel on a fine grid gives."""
    grid = np.arange(-14, 20, 0.025)
    z = 0.3 + 1j * np.arange(0, 1.5, 0.01)
    kernel = 0.025 * stats.norm.pdf(grid[:, None] - (grid + grid.clip(-1, 1)) / 2)
    tilts = np.exp(grid[:, None] * z + z**2 / 2 - 2.5 * z)
    masses = 0.025 * stats.norm.pdf(grid)[:, None] * tilts
    for _ in range(n - 1):
        masses = (kernel @ masses.real + 1j * (kernel @ masses.imag)) * tilts
    return float(integrate.trapezoid((masses.sum(axis=0) / z).real, dx=0.01) / math.pi)


def estimated(problem: lda.SampleMean, n: int, scheme: lda.Resampling, samples: int) -> Measured:
    result = lda.estimate(problem, n, scheme, samples=samples, rng=samples + n, workers=1)
    probability = float(result.probability or 0)
    return probability, probability * (result.relative_error or 0)


def row(
    label: str,
    problem: lda.SampleMean,
    scheme: lda.Resampling,
    n: int,
    printed: Measured | None,
    exact: float,
) -> bool:
    ours, longer = (estimated(problem, n, scheme, k * PARTICLES) for k in (1, 10))
    reduction = exact * (1 - exact) / (10 * PARTICLES * longer[1] ** 2)
    paper, own = (f"{m[0]:.2e} ± {m[1]:.1e}" if m else "" for m in (printed, ours))
    score = (longer[0] - exact) / longer[1]
    print(f"{label:<10}{n:>3}{paper:>21}{exact:>12.4e}{own:>21}{reduction:>11.0f}{score:>7.1f}")
    return abs(score) <= 4.5


def heading(title: str) -> None:
    print(f"\n{title}")
    print(f"{'':<10}{'n':>3}{'paper':>21}{'exact':>12}{'lda':>21}{'reduction':>11}{'z':>7}")


def main() -> int:
    agreed = []
    heading("Table 1: the self-normalised sum, with the running twist of Theorem 1")
    problem = lda.load(ANALYSIS / "self_normalised_sum.toml")
    for n, printed in zip(SIZES, TABLE_1, strict=True):
        scheme = lda.Resampling(particles=GROUP)
        agreed.append(row("", problem, scheme, n, printed, self_normalised(n)))

    heading("Table 2: the autoregression, with u(x) = exp(2.1·θ·x⁺); last, the eigenfunction")
    chain = lda.Autoregression("(x + clip(x, -1, 1))/2", "Normal(0, 1)", "Normal(0, 1)")
    problem = lda.SampleMean(chain, "x >= 2.5")
    exact = {n: autoregressive(n) for n in SIZES}
    for theta, values in TABLE_2.items():
        scheme = lda.Resampling(particles=GROUP, theta=theta, drift=f"exp(2.1*{theta}*max(x, 0))")
        for n, printed in zip(SIZES, values, strict=True):
            agreed.append(row(f"θ = {theta}", problem, scheme, n, printed, exact[n]))
    for n in SIZES:
        agreed.append(row("default", problem, lda.Resampling(particles=GROUP), n, None, exact[n]))
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
