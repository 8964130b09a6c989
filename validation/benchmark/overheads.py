"""Samplers against the bare draws that they need; threads; memory."""

import os
import subprocess
import sys
import timeit
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import lda
from lda.problems.catalogue import as_scheme
from lda.problems.files import from_keys
from lda.problems.plans import Size
from lda.simulation.runner import Budget, Job, Runner, block_sizes
from lda.workflow import kinds
from validation import tables
from validation.benchmark.costs import flags
from validation.benchmark.problems import disc, exponential, walk

ON_OFF = "Markov([[0.9, 0.1], [0.4, 0.6]], increments=[0, 1], start=0)"
MODULATED = "Markov([[0.9, 0.1], [0.4, 0.6]], increments=[Normal(-1, 1), Normal(1, 1)])"


class Counting:
    """A generator that counts the variates that it hands out."""

    def __init__(self) -> None:
        self.rng, self.count = np.random.default_rng(1), 0

    def __getattr__(self, name: str):
        def draw(*arguments, **keywords):
            drawn = getattr(self.rng, name)(*arguments, **keywords)
            # Resampling cuts each 64-bit integer into two choices of a parent.
            self.count += np.size(drawn) * (2 if keywords.get("dtype") is np.uint64 else 1)
            return drawn

        return draw


def fastest(*works) -> list[float]:
    """The least of seven times for each. They take turns, so a slow spell hits all alike."""
    return np.min([[timeit.timeit(work, number=1) for work in works] for _ in range(7)], axis=0)


def job_of(problem, n: int, scheme: str, steps: int | None = None) -> Job:
    size = Size(problem.speed(n), steps)
    return kinds.job(problem, size, kinds.study(problem).judgement(as_scheme(scheme)).plan(size))


def _ratios(job: Job, bare, steps: float | None) -> list[float | None]:
    """Against NumPy's generator filling blocks of 65,536: with as many variates as the sampler
    drew, and for one that skips steps, with one variate for each step that it stands for.
    """
    trial, counting = job.experiment, Counting()
    samples = int(max(4e6 / trial.cost, 100)) * trial.paths
    for size in block_sizes(trial, samples):
        trial(counting, size)
    rng = np.random.default_rng(1)
    own, drawing = fastest(
        lambda: Runner(1).run(job, (1,), Budget(samples=samples)),
        lambda: [bare(rng, 1 << 16).size for _ in range(32)],
    )
    variates = own / drawing * (32 << 16)
    return [variates / counting.count, steps and variates / (steps * samples)]


def samplers() -> None:
    normal, uniform = (lambda rng, k: rng.normal(size=k)), (lambda rng, k: rng.uniform(size=k))
    mean, crossing = lda.SampleMean, lda.Crossing
    ruin = lda.Ruin("Exponential(rate=1)", loading=0.2)
    outside = mean(disc().keys["law"], disc().keys["mean"])
    matrix = np.random.default_rng(1).integers(1, 100, (100, 100))
    dense = lda.Markov(matrix / matrix.sum(axis=1, keepdims=True), increments=np.arange(100) / 100)
    source, typical = mean(ON_OFF, "x >= 0.6"), mean("Normal(0, 1)", "x >= 1")
    weibull = mean("Weibull(shape=1.5, scale=1)", "x >= 2")
    regression = lda.load("analysis/nonlinear_autoregression.toml")
    scan = lda.Scan("Normal(0, 1)", "x**2/2", [0.5, 4])
    rows = [
        ("normal walk", crossing(**walk().keys), 100, "sequential", normal, None, 2),
        ("ruin", ruin, 50, "sequential", lambda rng, k: rng.exponential(size=k), None, 2),
        ("uniform mean of 8", mean("Uniform(0, 1)", "x >= 0.8"), 8, "twist", uniform, None, 2),
        ("uniform mean of 100", mean("Uniform(0, 1)", "x >= 0.8"), 100, "twist", uniform, 100, 2),
        ("Weibull mean of 100", weibull, 100, "twist", lambda rng, k: rng.weibull(1.5, k), 100, 2),
        ("adaptive, disc", outside, 120, "adaptive", normal, 240, 6),
        ("resampling, normal mean", typical, 30, "resampling", normal, None, 6),
        ("residual resampling", typical, 30, "resampling(residual)", normal, None, 6),
        ("resampling, Markov mean", source, 50, "resampling", uniform, None, 6),
        ("resampling, scan", scan, 10, "resampling", normal, None, 6),
        ("Markov mean", source, 200, "twist", uniform, 200, 6),
        ("Markov mean, 100 states", mean(dense, "x >= 0.6"), 200, "twist", uniform, 200, 6),
        ("Markov ruin", crossing(MODULATED, "1", "inf"), 30, "sequential", normal, None, 6),
        ("autoregression", regression, 25, "twist", normal, None, 6),
    ]
    tables.begin(
        "Time against NumPy", "Sampler", "For each variate drawn", "For each step", "Target"
    )
    for name, problem, n, scheme, bare, steps, target in rows:
        ratios = _ratios(job_of(problem, n, scheme), bare, steps)
        tables.row(name, *(f"{r:.2f}" if r else "—" for r in ratios), f"≤ {target}")


def _fbm_ratios() -> tuple[float, float]:
    """For bare paths, and for the whole sampler, which also shifts, tests and weighs them."""
    from stochastic.processes.continuous import FractionalBrownianMotion

    other, rng = FractionalBrownianMotion(0.6), np.random.Generator(np.random.SFC64(1))
    job = job_of(lda.Crossing("FractionalBrownianMotion(0.6)", "1 + 3*t"), 10, "twist", 1024)
    peer, bare, whole = fastest(
        lambda: [other.sample(1024) for _ in range(4000)],
        lambda: [job.experiment.law.draw(rng, 250) for _ in range(16)],
        lambda: Runner(1).run(job, (1,), Budget(samples=4000)),
    )
    return peer / bare, peer / whole


def _speed_up(job: Job, samples: int) -> float:
    runs = (lambda w=w: Runner(w).run(job, (1,), Budget(samples=samples)) for w in (1, 2))
    one, two = fastest(*runs)
    return one / two


def _bare_speed_up() -> float:
    """What the machine allows: NumPy alone, which holds no lock while it draws."""

    def draw(seed: int) -> None:
        rng = np.random.default_rng(seed)
        for _ in range(100):
            rng.standard_gamma(50, 1 << 17)

    def run(workers: int) -> None:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(draw, range(2)))

    one, two = fastest(lambda: run(1), lambda: run(2))
    return one / two


def scale() -> None:
    tables.begin("Throughput", "Measure", "Ratio", "Target")
    bare, whole = _fbm_ratios()
    tables.row("fBm paths a second, against stochastic", f"{bare:.2f}", "≥ 1.5")
    tables.row("the same, shifted, tested and weighed", f"{whole:.2f}", "—")
    for case, scheme, samples in ((exponential(), "twist", 4e7), (walk(), "sequential", 3e6)):
        job = job_of(from_keys(case.keys), case.n, scheme)
        tables.row(
            f"two workers against one, {case.name}", f"{_speed_up(job, int(samples)):.2f}", "≥ 1.6"
        )
    tables.row("two threads against one, NumPy alone", f"{_bare_speed_up():.2f}", "—")


_PEAK = """
import sys
from lda.cli import main
try:
    main()
finally:
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], file=sys.stderr)
"""


def _megabytes(keys: dict[str, str], n: int, samples: float) -> float:
    words = ["estimate", *flags(keys), f"--n={n}", f"--samples={samples}", "--seed=1"]
    done = subprocess.run([sys.executable, "-c", _PEAK, *words], capture_output=True, check=True)
    return int(done.stderr) / 1024


def memory() -> None:
    if not os.path.exists("/proc/self/status"):
        print("\nPeak memory is measured on Linux only.")
        return
    tables.begin("Peak memory (target: within 20 %, and under 500 MB)", "Run", "Base", "Ten times")
    for name, keys, runs in [
        ("samples, (1)", exponential().keys, [(50, 2e6), (50, 2e7)]),
        ("samples, (5)", walk().keys, [(100, 2e5), (100, 2e6)]),
        ("steps, (5)", walk().keys, [(1000, 2e4), (10_000, 2e4)]),
    ]:
        tables.row(name, *(f"{_megabytes(keys, *run):.0f} MB" for run in runs))
