"""Exact tails against aggregate and fast-poibin, and the cost of a long portfolio."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import numpy as np

import lda
from validation import tables
from validation.stress.oracles.books import compound_gamma_tail, convolved_tails
from validation.stress.oracles.numerics import mp

TAILS = ("1e-3", "1e-9", "1e-15", "1e-40")
_RUNS = 9
_BUCKET = 1 / 128
"""With 2^16 buckets, aggregate then reaches 512."""


def _median_seconds(*runs: Callable[[int], object]) -> list[float]:
    """Each run has its own number, and so its own problem, which no cache has seen."""

    def seconds(run: Callable[[int], object], number: int) -> float:
        start = time.process_time()
        run(number)
        return time.process_time() - start

    times = [[seconds(run, number) for run in runs] for number in range(_RUNS + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def _own(law: str, level: float, digits: int) -> str:
    found = lda.probability(lda.SampleMean(law, sum=f"x > {level}"), digits=digits).probability
    shown = found.value.partition("e")[0].replace(".", "").lstrip("0")
    assert len(shown) >= digits, f"{law} above {level} has only the digits {found.value}"
    return found.value


def _own_loss(rate: float, level: int) -> str:
    return _own(f"Compound(Poisson({rate}), Gamma(5, scale=1))", level, 12)


def _aggregate(rate: float):
    from aggregate import build

    return build(f"agg Loss {rate} claims sev gamma 5 poisson", log2=16, bs=_BUCKET)


def _chances(folder: str, number: int) -> Path:
    chances = np.random.default_rng(number).uniform(0.001, 0.999, 10_000)
    np.savetxt(path := Path(folder, f"p{number}.csv"), chances, "%.6f", header="p", comments="")
    return path


def _own_count(path: Path, level: int) -> str:
    return _own(f'Portfolio("{path.as_posix()}", "Bernoulli(p)")', level, 10)


def _fast_poibin(path: Path, level: int) -> float:
    """The sum of the probabilities beyond, which is more accurate than 1 − cdf."""
    from fast_poibin import PoiBin

    return float(PoiBin(np.loadtxt(path, skiprows=1)).pmf[level + 1 :].sum())


def tail_times() -> None:
    tables.begin("Exact tails against peers", "Problem", "lda", "Peer", "Ratio", "Target")

    def row(name: str, target: str, *runs: Callable[[int], object]) -> None:
        own, peer = _median_seconds(*runs)
        tables.row(name, f"{1e3 * own:.0f} ms", f"{1e3 * peer:.1f} ms", f"{own / peer:.2f}", target)

    row(
        "12 digits of an aggregate loss; aggregate",
        "≤ 2",
        lambda k: _own_loss(4 + k / 8, 300),
        lambda k: _aggregate(4 + k / 8).sf(300),
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = [_chances(folder, number) for number in range(_RUNS + 1)]
        row(
            "10 digits for 10,000 Bernoulli terms; fast-poibin",
            "≤ 20",
            lambda k: _own_count(paths[k], 5300),
            lambda k: _fast_poibin(paths[k], 5300),
        )


def tail_errors() -> None:
    """At the first whole level with a smaller tail. The truths are a series and a convolution."""
    names = ("Loss: lda", "aggregate", "Bernoulli terms: lda", "fast-poibin")
    tables.begin("Relative error of a tail", "Tail", *names)
    loss, level = _aggregate(4), 0
    with tempfile.TemporaryDirectory() as folder:
        path = _chances(folder, 0)
        chances = map(Fraction, path.read_text().split()[1:])
        _, counts = convolved_tails([{0: 1 - p, 1: p} for p in chances])
        for tail in TAILS:
            while (truth := compound_gamma_tail(4, 5, level)) > mp.mpf(tail):
                level += 1
            count = int(np.argmax(counts < float(tail)))
            found = _own_loss(4, level), loss.sf(level)
            errors = [mp.mpf(value) / truth - 1 for value in found]
            found = _own_count(path, count), _fast_poibin(path, count)
            errors += [mp.mpf(value) / mp.mpf(str(counts[count])) - 1 for value in found]
            tables.row(tail, *(f"{abs(float(error)):.0e}" for error in errors))


_ONE_RUN = """
import sys, time, lda
_, name, path, event = sys.argv
verb, options = getattr(lda, name), {"rng": 1, "workers": 1} if name == "estimate" else {}
start = time.process_time()
verb(lda.SampleMean(lda.Portfolio(path, "amount * Bernoulli(pd)"), sum=event), **options)
print(time.process_time() - start, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def _loans(folder: str, size: int) -> tuple[str, str]:
    """A file, and a loss that is 6 standard deviations above its mean."""
    rng = np.random.default_rng(size)
    amounts, chances = rng.integers(1, 201, size), rng.uniform(0.001, 0.05, size).round(6)
    path = os.path.join(folder, f"loans{size}.csv")
    np.savetxt(path, np.c_[amounts, chances], "%d,%.6f", header="amount,pd", comments="")
    level = amounts @ chances + 6 * np.sqrt(amounts**2 @ (chances * (1 - chances)))
    return path, f"x > {level:.0f}"


def portfolios() -> None:
    """Each run is in a new process, and is timed from after its imports."""
    if not os.path.exists("/proc/self/status"):
        print("\nPeak memory is measured on Linux only.")
        return
    tables.begin(
        "100,000 loans against 10,000 (target: at most 12 times, under 500 MB)",
        *("Verb", "10,000", "100,000", "Ratio", "Peak memory"),
    )
    with tempfile.TemporaryDirectory() as folder:
        books = [_loans(folder, size) for size in (10_000, 100_000)]
        for verb in ("probability", "estimate"):
            runs = (
                subprocess.check_output([sys.executable, "-c", _ONE_RUN, verb, *b]) for b in books
            )
            (small, _), (large, peak) = (map(float, run.split()) for run in runs)
            times = f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}"
            tables.row(verb, *times, f"{peak / 1024:.0f} MB")
