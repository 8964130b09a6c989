"""python -m validation.calibration [coverage validation peer] [--seeds 400] [--only TEXT]"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import lda
from lda.problems.catalogue import as_scheme
from lda.problems.plans import Size
from lda.simulation.runner import Budget, Runner
from lda.workflow import kinds
from lda.workflow.arguments import DEFAULT_ERROR
from validation import tables
from validation.calibration.problems import ON_OFF, PLANE, Known, known

SAMPLES = 5000


def _coverage_row(seeds: int, index: int, case: Known) -> list[str]:
    """The runs that `estimate` would make, with the analysis done once and no seed shared."""
    analysis, shares = kinds.study(case.problem), []
    for samples, budget in ((SAMPLES, Budget(samples=SAMPLES)), (None, Budget(DEFAULT_ERROR))):
        size = Size(case.problem.speed(case.n), case.steps, samples)
        scheme = as_scheme(case.scheme) if case.scheme else analysis.default_scheme(size)
        job = kinds.job(case.problem, size, analysis.judgement(scheme).plan(size))
        runs = (Runner(1).run(job, (index * seeds + seed, 0), budget) for seed in range(seeds))
        intervals = (run.tallies[0].log_interval for run in runs)
        shares.append(sum(low <= math.log(case.truth) <= high for low, high in intervals) / seeds)
    marked = (f"{share:.1%}" if 0.92 <= share <= 0.98 else f"**{share:.1%}**" for share in shares)
    return [case.name, str(case.n), f"`{scheme}`", f"{case.truth:.3e}", *marked]


def coverage(seeds: int, only: str) -> None:
    tables.begin(
        f"How often the 95 % interval holds the truth, in {seeds} runs",
        *("Problem", "n", "Scheme", "Truth", f"{SAMPLES:,} samples", "Run to 1 %"),
    )
    chosen = [(index, case) for index, case in enumerate(known()) if only in case.name]
    with ProcessPoolExecutor() as pool:
        for row in pool.map(partial(_coverage_row, seeds), *zip(*chosen, strict=True)):
            tables.row(*row)


_VALIDATED = {
    "exponential": (lda.SampleMean("Exponential(rate=1)", "x >= 2"), None),
    "two-sided normal": (lda.SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2"), "twist"),
    "Bernoulli": (lda.SampleMean("Bernoulli(0.1)", "x >= 0.4"), None),
    "two half-planes": (lda.SampleMean(PLANE, "x1 >= 3/2 or x2 >= 1"), None),
    "Cramér-Lundberg": (lda.Ruin("Exponential(rate=1)", premium=2), None),
    "Brownian motion": (lda.Crossing("BrownianMotion()", "1 + t/2"), "sequential"),
    "on-off source": (lda.SampleMean(ON_OFF, "x >= 0.6"), None),
}


def _validated(name: str, seed: int) -> tuple[bool, bool, bool]:
    right = lda.validate(*_VALIDATED[name], rng=seed, workers=1)
    claim = float(right.rate.predicted) * (1.03 if seed % 2 else 0.97)
    wrong = lda.validate(*_VALIDATED[name], claimed_rate=claim, rng=seed + 10**6, workers=1)
    return right.status == "agrees", right.status == "disagrees", wrong.status == "disagrees"


def validation(seeds: int, only: str) -> None:
    runs = max(seeds // 4, 1)
    tables.begin(
        f"`validate`, in {runs} runs", "Problem", "Agrees", "Disagrees", "Catches a rate 3 % wrong"
    )
    with ProcessPoolExecutor() as pool:
        for name in (name for name in _VALIDATED if only in name):
            outcomes = pool.map(partial(_validated, name), range(runs))
            tables.row(name, *map(sum, zip(*outcomes, strict=True)))


def _peer_row(seeds: int, index: int) -> list[str]:
    from validation.benchmark import peer, problems

    case, cells = problems.cases()[index], []
    for sampler in (peer.form, peer.subset, peer.cross_entropy):
        # Its cross-entropy search often never ends. A run that does takes a tenth of this time.
        runs = [peer.run(sampler, case.by_hand, SAMPLES, s, patience=0.25) for s in range(seeds)]
        held = [abs(r.probability - case.truth) <= 1.96 * r.error for r in runs if r.probability]
        share = f"{sum(held) / len(held):.1%}" if held else "—"
        cells.append(share if len(held) == seeds else f"{share} of the {len(held)} that ended")
    return [case.name, *cells]


def peer(seeds: int, only: str) -> None:
    tables.begin(
        f"OpenTURNS' coverage in {seeds} runs, given the sum's law, at {SAMPLES:,} samples a level",
        *("Problem", "At the FORM point", "Subset", "Cross-entropy"),
    )
    with ProcessPoolExecutor() as pool:
        for row in pool.map(partial(_peer_row, seeds), range(4)):
            tables.row(*row)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    for part in (coverage, validation, peer):
        if part.__name__ in options.parts or not options.parts:
            part(options.seeds, options.only)
