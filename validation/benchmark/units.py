"""Amounts in currency against the imports, and long tables against short ones."""

import time

import numpy as np

import lda
from validation import tables
from validation.benchmark.costs import flags, timed

CLAIMS = (
    "Discrete([1000, 25000, 100000], [0.8, 0.15, 0.05])",
    "Uniform(0, 100000)",
    "Mixture([Exponential(scale=1234.56), Exponential(scale=45678.9)], [0.93, 0.07])",
    'Uniform(0, 100000).map("max(x - 4999.37, 0)")',
    'Pareto(shape=2.3456, scale=10000).map("min(x, 1000000)")',
)


def _seconds(count: int, law_of) -> float:
    rng = np.random.default_rng(count)
    values, weights = np.round(rng.lognormal(7, 1, count), 2), rng.integers(1, 1000, count)
    start = time.process_time()
    lda.analyze(lda.SampleMean(law_of(values, weights), "x >= 2500"))
    return time.process_time() - start


def units() -> None:
    imports = timed("-c", "import sympy, numpy, scipy.special")[0]
    tables.begin("Ruin in currency, against the imports", "Claims", "Ratio", "Target")
    for claims in CLAIMS:
        own = timed("-m", "lda", "analyze", *flags({"claims": claims, "loading": "0.2"}))[0]
        tables.row(f"`{claims}`", f"{own / imports:.1f}", "≤ 10")
    laws = {
        "Empirical": lambda values, _: lda.Empirical(values),
        "Discrete": lambda values, weights: lda.Discrete(values, weights=weights),
        "Compound": lambda values, weights: lda.Compound(
            lda.Poisson(1), lda.Discrete(values, weights=weights)
        ),
    }
    _seconds(100, laws["Empirical"])  # The first analysis also pays for imports.
    tables.begin("Seconds to analyse a table", "Law", "300", "3,000", "30,000", "Target")
    for name, law_of in laws.items():
        seconds = (_seconds(count, law_of) for count in (300, 3000, 30_000))
        tables.row(name, *(f"{s:.1f}" for s in seconds), "each ≤ 15 times the last")
