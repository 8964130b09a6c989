"""The published tables for sample means: the paper's value, the exact one and ours.

    python validation/published_means.py

It covers Tables 1 to 6 of Dupuis and Wang (2002), Table 1 of Sadowsky and Bucklew (1989) and
section 3.4 of Dieker and Mandjes (2005). The exact values use nothing from lda. The exit status
is 1 if an efficient scheme misses one by more than 4.5 standard errors, or a derived number is off.
"""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import lda
from lda import SampleMean

ANALYSIS = Path(__file__).parent.parent / "analysis"
SAMPLES = 5000
Array = NDArray[np.float64]
Measured = tuple[float, float]
"""An estimate and its standard error."""


def estimated(
    problem: SampleMean, n: int, scheme: str, seed: int, samples: int = SAMPLES
) -> Measured:
    result = lda.estimate(problem, n, scheme, samples=samples, rng=seed, workers=1)
    probability = float(result.probability or 0)
    return probability, probability * (result.relative_error or 0)


def row(*cells: object) -> None:
    def text(cell: object) -> str:
        if isinstance(cell, tuple):
            return f"{cell[0]:.3e} ± {cell[1]:.1e}"
        return f"{cell:.5g}" if isinstance(cell, float) else str(cell)

    print(f"{cells[0]!s:<14}" + "".join(f"{text(cell):>22}" for cell in cells[1:]))


def agrees(measured: Measured, exact: float) -> bool:
    return abs(measured[0] - exact) <= 4.5 * measured[1]


def fixed_twist(title: str, problem: SampleMean, exact: float, printed: Sequence[Measured]) -> None:
    print(f"\n{title}: the large-deviations twist at n = 60, {lda.check(problem, 'twist').verdict}")
    row("run", "paper", "exact", "lda twist")
    for seed, paper in enumerate(printed, 1):
        row(seed, paper, exact, estimated(problem, 60, "twist", seed))


def adaptive(
    title: str,
    problem: SampleMean,
    exact: Callable[[int], float],
    printed: Sequence[tuple[int, Measured]],
) -> Iterator[bool]:
    print(f"\n{title}: adaptive twists, {SAMPLES} samples")
    row("n", "paper", "exact", "lda control", "lda adaptive")
    for seed, (n, paper) in enumerate(printed, 1):
        ours = estimated(problem, n, "adaptive", seed)
        control = estimated(problem, n, "control", seed)
        row(n, paper, exact(n), control, ours)
        yield agrees(ours, exact(n)) and agrees(control, exact(n))


def scaled(unit: float, *pairs: Measured) -> list[Measured]:
    return [(value * unit, error * unit) for value, error in pairs]


def dupuis_and_wang() -> Iterator[bool]:
    def two_sided(n: int) -> float:
        return float(stats.norm.sf(0.2 * math.sqrt(n)) + stats.norm.sf(0.25 * math.sqrt(n)))

    def disc(n: int) -> float:
        return float(stats.ncx2.sf(n * 0.5**2, 2, n * 0.05**2))

    problem = lda.load(ANALYSIS / "two_sided_normal.toml")
    runs = scaled(0.01, (15.42, 4.70), (7.81, 1.75), (5.96, 0.12), (6.02, 0.12))
    fixed_twist("Dupuis and Wang, Table 1", problem, two_sided(60), runs)
    runs = scaled(0.01, (8.66, 0.06), (8.59, 0.06), (8.72, 0.06), (8.66, 0.07))
    yield from adaptive("Table 2", problem, two_sided, [(60, run) for run in runs])
    sizes = [(100, (2.98e-2, 6e-4)), (200, (2.57e-3, 4e-5)), (500, (3.86e-6, 7e-8))]
    yield from adaptive("Table 3", problem, two_sided, sizes)

    problem = lda.load(ANALYSIS / "outside_a_disc.toml")
    runs = scaled(1e-4, (6.38, 0.78), (6.04, 0.42), (7.26, 1.17), (11.09, 5.40))
    fixed_twist("Table 4", problem, disc(60), runs)
    runs = scaled(1e-4, (9.29, 0.21), (8.85, 0.24), (8.90, 0.18), (9.18, 0.28))
    yield from adaptive("Table 5", problem, disc, [(60, run) for run in runs])
    sizes = [(40, (8.64e-3, 2.5e-4)), (80, (0.98e-4, 2e-6)), (120, (1.39e-6, 3e-8))]
    yield from adaptive("Table 6", problem, disc, sizes)


def clipped_mass(density: Callable[[Array], Array], n: int) -> float:
    """The mass of Σ clip(xᵢ, −1, 1) ≥ 0 under a product of densities, by convolution on a grid."""
    cells = 2000
    x = (np.arange(40 * cells) + 0.5) / cells
    atoms, inner = np.zeros((2, 4 * cells + 1))
    atoms[[0, -1]] = density(-1 - x).sum() / cells, density(1 + x).sum() / cells
    inner[1::2] = density(x[: 2 * cells] - 1) / cells
    size, zero = 4 * cells * n + 1, 2 * cells * n
    whole, ties = (np.fft.irfft(np.fft.rfft(p, size) ** n, size) for p in (atoms + inner, atoms))
    return float(whole[zero + 1 :].sum() + (whole[zero] + ties[zero]) / 2)


def sadowsky_and_bucklew() -> Iterator[bool]:
    printed = {
        1: (0.189, 121, 95, 529),
        2: (0.166, 141, 246, 602),
        4: (0.058, 203, 411, 1700),
        6: (0.027, 249, 533, 3700),
        8: (0.013, 265, 751, 7700),
        10: (0.0066, 302, 1074, 15000),
        12: (0.0031, 326, 1217, 32000),
        14: (0.0016, 348, 1629, 63000),
        16: (0.00086, 369, 2012, 120000),
    }
    law, shifted = stats.laplace(-1).pdf, stats.laplace(0).pdf
    mgf = 2 / math.e  # Of the clipped summand, at the optimal twist θ = 1.
    squares: dict[str, Callable[[Array], Array]] = {
        "twist": lambda x: law(x) * mgf * np.exp(-x.clip(-1, 1)),
        "proposal(Laplace(0, 1))": lambda x: law(x) ** 2 / shifted(x),
        "plain": law,
    }
    problem, samples = lda.load(ANALYSIS / "laplace_detector.toml"), 200_000
    print("\nSadowsky and Bucklew, Table 1: Pₙ, and the samples that a 10 % error needs")
    print("(paper / exact / lda; the paper's last column is 100/p, not 100·(1 − p)/p)")
    row("n", "paper", "exact", "lda twist", "twist", "shifted", "plain")
    for n, (paper, *needs) in printed.items():
        exact, cells, runs = clipped_mass(law, n), [], []
        for (scheme, square), need in zip(squares.items(), needs, strict=True):
            runs.append(estimated(problem, n, scheme, n, samples))
            wanted = 100 * (clipped_mass(square, n) / exact**2 - 1)
            ours = 100 * samples * (runs[-1][1] / runs[-1][0]) ** 2
            cells.append(f"{need}/{wanted:.0f}/{ours:.0f}")
        row(n, paper, exact, runs[0], *cells)
        yield agrees(runs[0], exact)


def dieker_and_mandjes() -> Iterator[bool]:
    problem = lda.load(ANALYSIS / "union_of_half_planes.toml")
    schemes = lda.analyze(problem).schemes
    best = schemes["best_twist"]
    print("\nDieker and Mandjes, section 3.4")
    row("", "paper", "exact", "lda")
    for name, (top, bottom), found in [
        ("gap, twist", (7, 8), schemes["twist"].gap),
        ("gap, plain", (1, 2), schemes["plain"].gap),
        ("gap, best", (1, 12), best.gap),
        ("best θ1", (1, 6), best.parameter[0]),
        ("best θ2", (2, 3), best.parameter[1]),
    ]:
        row(name, f"{top}/{bottom}", top / bottom, found.exact)
        yield found.exact * bottom == top
    first, second = stats.norm.sf(math.sqrt(50) * np.array([1.5, 1]))
    exact, ours = float(first + second - first * second), estimated(problem, 50, "mixture", 1)
    row("p at n = 50", "", exact, ours)
    yield agrees(ours, exact)


def main() -> int:
    checks = [*dupuis_and_wang(), *sadowsky_and_bucklew(), *dieker_and_mandjes()]
    print(f"\n{sum(checks)} of {len(checks)} checks agree with the exact value.")
    return 0 if all(checks) else 1


if __name__ == "__main__":
    sys.exit(main())
