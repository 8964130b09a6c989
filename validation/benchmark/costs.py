"""Seconds × squared relative error, on one thread; and the time from a cold start to 1 %."""

import json
import subprocess
import sys
import time

import numpy as np

import lda
from lda.problems.files import from_keys
from validation import tables
from validation.benchmark import peer
from validation.benchmark.problems import Case, Limit, cases

SAMPLES = 10_000
SECONDS_FOR_EACH_SAMPLER = 4


def own_cost(case: Case) -> float:
    """Its reported errors are the true ones: the calibration campaign checks that."""
    problem = from_keys(case.keys)
    runs = [
        lda.estimate(problem, case.n, samples=1_000_000, rng=seed, workers=1) for seed in range(3)
    ]
    for run in runs:
        assert abs(run.log_probability - np.log(case.truth)) < 5 * run.relative_error + 1e-5
    return float(np.median([run.seconds * run.relative_error**2 for run in runs]))


def peer_cost(sampler, limit: Limit, truth: float) -> tuple[float, float]:
    """The cost and the error: the reported one, unless the true one is over 1.5 times that."""
    runs = []
    while len(runs) < 200 and sum(run.seconds for run in runs) < SECONDS_FOR_EACH_SAMPLER * (
        1 + 2 * (len(runs) < 5)
    ):
        runs.append(peer.run(sampler, limit, SAMPLES, seed=len(runs)))
    true = np.mean([(run.probability / truth - 1) ** 2 for run in runs])
    reported = np.mean([(run.error / truth) ** 2 for run in runs])
    squared = true if true > 1.5**2 * reported else reported
    return float(np.median([run.seconds for run in runs]) * squared), float(squared**0.5)


def best_peer(limit: Limit, truth: float) -> tuple[float, str]:
    """A sampler that is 50 % off has no answer, however quickly it gives it, unless all are."""
    found = [
        (*peer_cost(sampler, limit, truth), sampler.__name__) for sampler in peer.samplers(limit)
    ]
    cost, error, name = min([each for each in found if each[1] < 0.5] or found)
    return cost, f"{name.replace('_', '-')}, {error:.1%} off"


def costs() -> None:
    tables.begin(
        "Cost against OpenTURNS",
        *("Problem", "lda", "As stated: its best sampler", "Ratio (target 1,000)"),
        *("Given the sum's law: its best sampler", "Ratio (target 5)"),
    )
    for case in cases():
        own, cells = own_cost(case), []
        for limit in (case.stated, case.by_hand):
            cost, name = best_peer(limit, case.truth) if limit else (None, "—")
            cells += [name, f"{cost / own:,.{int(cost < 100 * own)}f}" if cost else "—"]
        tables.row(case.name, f"{own:.1e} s", *cells)


def timed(*words: str) -> tuple[float, str]:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def flags(keys: dict[str, str]) -> list[str]:
    return [word for key, value in keys.items() for word in (f"--{key}", value)]


_PEER_TO_ONE_PERCENT = """
from validation.benchmark import peer, problems
limit = problems.cases()[{}].stated
sampler, samples = (peer.subset, 10**4) if limit.design_point is None else (peer.form, 10**8)
print(peer.run(sampler, limit, samples, 1, 0.01).probability)
"""


def cold_starts() -> None:
    """OpenTURNS stops at a reported 1 % or after 20 s, from a FORM point that it is given."""
    tables.begin(
        "From a cold start to a 1 % answer",
        "Problem",
        "lda",
        "True error",
        "OpenTURNS, as stated",
        "True error",
    )
    for index, case in enumerate(cases()):
        own, out = timed(
            "-m", "lda", "estimate", *flags(case.keys), f"--n={case.n}", "--seed=1", "--json"
        )
        other, printed = timed("-c", _PEER_TO_ONE_PERCENT.format(index))
        errors = [abs(float(p) / case.truth - 1) for p in (json.loads(out)["probability"], printed)]
        tables.row(
            case.name, f"{own:.1f} s", f"{errors[0]:.1%}", f"{other:.1f} s", f"{errors[1]:.1%}"
        )
