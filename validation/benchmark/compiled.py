"""The benchmark's walk against the loop that a user would write and compile with Numba."""

import time

import numba
import numpy as np

from lda.problems.files import from_keys
from lda.simulation.runner import Budget, Runner
from validation import tables
from validation.benchmark.overheads import job_of
from validation.benchmark.problems import walk

_SAMPLES, _REPEATS = 1_000_000, 7


@numba.njit
def _relative_variance(rng, boundary, theta, samples):
    """Each step is twisted until the walk crosses. Without `rng`, Numba's own generator draws."""
    total = squares = 0.0
    for _ in range(samples):
        position = 0.0
        for step in range(len(boundary)):
            position += theta + (np.random.randn() if rng is None else rng.standard_normal())
            if position >= boundary[step]:
                weight = np.exp((step + 1) * theta**2 / 2 - theta * position)
                total, squares = total + weight, squares + weight**2
                break
    return (squares * samples / total**2 - 1) / samples


def compiled() -> None:
    """Cost is processor seconds × squared relative error."""
    case, rng = walk(), np.random.Generator(np.random.SFC64(1))
    job = job_of(from_keys(case.keys), case.n, "sequential")
    boundary = 50 + np.abs(np.arange(1, 101) - 50) / 2
    works = (
        lambda: Runner(1).run(job, (1,), Budget(samples=_SAMPLES)).tallies[0].relative_error ** 2,
        lambda: _relative_variance(None, boundary, 1.0, _SAMPLES),
        lambda: _relative_variance(np.random.default_rng(1), boundary, 1.0, _SAMPLES),
        lambda: _relative_variance(rng, boundary, 1.0, _SAMPLES),
    )
    seconds, variances = np.empty((2, len(works), _REPEATS))
    for repeat in range(_REPEATS):
        for side, work in enumerate(works):
            start = time.process_time()
            variances[side, repeat] = work()
            seconds[side, repeat] = time.process_time() - start
    own, legacy, plain, tuned = seconds.min(axis=1) * variances.mean(axis=1)
    tables.begin("The walk against Numba", "Loop", "Its cost over lda's", "Target")
    tables.row("with Numba's own generator", f"{legacy / own:.2f}", "≥ 2")
    tables.row("with NumPy's default generator", f"{plain / own:.2f}", "≥ 2")
    tables.row("with NumPy's SFC64, as lda has", f"{tuned / own:.2f}", "—")
