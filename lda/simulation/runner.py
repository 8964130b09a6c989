"""Running an experiment in blocks, until its error is small enough or its budget is spent.

Block i always has the same size and its own random stream, and blocks are added up in order. So a
seed gives the same answer on any number of workers, wherever the run stops.
"""

import functools
import itertools
import math
import os
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from lda.calculus.arithmetic.budget import InterruptiblePool
from lda.calculus.arithmetic.isolation import isolated
from lda.errors import InputError
from lda.problems.plans import Size
from lda.simulation.experiment import Experiment
from lda.simulation.tally import Tally

MOST_COST = 2e9
"""The most random numbers that one sample may take."""
_FEWEST_EFFECTIVE = 30
_BUILT: dict[str, Experiment] = {}

Tallies = tuple[Tally, ...]
Seed = tuple[int, ...]
"""The user's seed, and then the number of the run within one verb."""
Block = tuple[int, int]
"""Its index and its size."""


@dataclass(frozen=True)
class Job:
    """An experiment at one size, given by the function that builds it."""

    size: Size
    build: Callable[[], Experiment]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def experiment(self) -> Experiment:
        """Only the job travels to another process, which builds the experiment once."""
        built = self.__dict__.get("_built") or _BUILT.get(self.token)
        if built is None:
            built = self.build()
            if self.__dict__.get("_travelled"):
                for stale in list(_BUILT)[:-3]:
                    _BUILT.pop(stale, None)
                _BUILT[self.token] = built
        self.__dict__["_built"] = built
        return built

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_built": None, "_travelled": True}


class Stopped(StrEnum):
    RELATIVE_ERROR = "relative_error"
    SAMPLES = "samples"
    MAX_SECONDS = "max_seconds"
    INTERRUPTED = "interrupted"
    EXACT = "exact"


@dataclass(frozen=True)
class Budget:
    relative_error: float = 0.0
    samples: float = math.inf
    seconds: float = math.inf


@dataclass(frozen=True)
class Run:
    tallies: Tallies
    seconds: float
    stopped: Stopped


Progress = Callable[[float, str], None]
"""Called with the fraction that is done, and a few words."""


def cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def block_sizes(experiment: Experiment, samples: float) -> Iterator[int]:
    """Blocks start small, so that an easy run ends early, and grow as memory and time allow."""
    largest = max(1, int(min(1 << 17, (1 << 21) / experiment.width, (1 << 23) / experiment.cost)))
    size = min(largest, max(min(largest // 16, 4096), 2048 // experiment.paths, 1))
    left = math.ceil(samples / experiment.paths) if samples < math.inf else math.inf
    while left > 0:
        yield int(min(size, left))
        left -= size
        size = min(2 * size, largest)


@functools.cache
def _keep_freed_memory() -> None:
    """glibc gives each block's arrays back to the system, and a third of the time goes on faulting
    them in again. Once a larger array has been freed, it keeps them. This touches no page.
    """
    np.empty(3 << 20)


@isolated
def run_blocks(job: Job, seed: Seed, blocks: Sequence[Block]) -> list[Tallies]:
    _keep_freed_memory()
    tallies = []
    for index, size in blocks:
        stream = np.random.SeedSequence(seed[0], spawn_key=(*seed[1:], index))
        experiment = job.experiment
        first, *rest = np.atleast_2d(experiment(np.random.Generator(np.random.SFC64(stream)), size))
        tallies.append((Tally.of(first, experiment.log_heaviest), *map(Tally.of, rest)))
    return tallies


def _tasks(blocks: Iterator[Block], cost: float, work: float) -> Iterator[list[Block]]:
    """Group blocks into tasks that grow to about `work` random numbers, to repay sending them."""
    for first in blocks:
        more = min(first[0] // 8, int(work / (first[1] * cost)))
        yield [first, *itertools.islice(blocks, more)]


@dataclass(frozen=True)
class Runner:
    """Where blocks run: on an executor, or else on `workers` threads."""

    workers: int | None = None
    executor: Executor | None = None
    progress: Progress | None = None

    def _blocks(
        self, job: Job, seed: Seed, samples: float, wanted: Callable[[], float]
    ) -> Generator[Tallies, None, None]:
        """Results in order. Workers run ahead, but not far past the samples still `wanted`."""
        workers = self.workers or cores()
        blocks = enumerate(block_sizes(job.experiment, samples))
        if self.executor is None:  # Threads would only slow a run that its first block ends.
            for block in itertools.islice(blocks, 1 if workers > 1 else None):
                yield from run_blocks(job, seed, [block])
        waiting: deque[tuple[int, Future[list[Tallies]]]] = deque()
        with ExitStack() as stack:
            pool = self.executor or stack.enter_context(InterruptiblePool(workers))
            stack.callback(lambda: [future.cancel() for _, future in waiting])
            for task in _tasks(blocks, job.experiment.cost, 2**22 if self.executor else 2**18):
                drawn = sum(size for _, size in task)
                waiting.append((drawn, pool.submit(run_blocks, job, seed, task)))
                while len(waiting) >= 2 * workers or 0 < wanted() <= sum(s for s, _ in waiting):
                    yield from waiting.popleft()[1].result()
            while waiting:
                yield from waiting.popleft()[1].result()

    def run(self, job: Job, seed: Seed, budget: Budget) -> Run:
        if job.experiment.cost > MOST_COST:
            raise InputError(
                f"One sample would take {job.experiment.cost:.1e} random numbers, which is past "
                f"the limit of {MOST_COST:.0e}. Use a smaller n."
            )
        rows: Tallies = ()
        tallies: Tallies = (Tally(),)
        stopped, start = Stopped.SAMPLES, time.perf_counter()

        def needed() -> float:
            return max(_samples_needed(tallies[0], budget), job.experiment.fewest)

        def wanted() -> float:
            return needed() - tallies[0].count

        try:
            with closing(self._blocks(job, seed, budget.samples, wanted)) as blocks:
                for block in blocks:
                    rows = tuple(map(Tally.__add__, rows, block)) if rows else block
                    tallies = job.experiment.summary(rows)
                    seconds, tally = time.perf_counter() - start, tallies[0]
                    if wanted() <= 0:
                        return Run(tallies, seconds, Stopped.RELATIVE_ERROR)
                    drawn = tally.count * job.experiment.paths
                    if seconds >= budget.seconds and drawn < budget.samples:
                        return Run(tallies, seconds, Stopped.MAX_SECONDS)
                    if self.progress:
                        shares = tally.count / needed(), drawn / budget.samples
                        self.progress(
                            max(*shares, seconds / budget.seconds), _status(job, tally, drawn)
                        )
        except KeyboardInterrupt:
            stopped = Stopped.INTERRUPTED
        return Run(tallies, time.perf_counter() - start, stopped)


def _samples_needed(tally: Tally, budget: Budget) -> float:
    """An error bar that rests on a handful of weights is no reason to stop."""
    if not (budget.relative_error and tally.hits):
        return math.inf
    shortfall = (tally.relative_error / budget.relative_error) ** 2
    return tally.count * max(shortfall, _FEWEST_EFFECTIVE / tally.effective_size)


def _status(job: Job, tally: Tally, drawn: int) -> str:
    error = f"± {tally.relative_error:.1%}" if tally.hits else "no hits"
    return f"n = {float(job.size.n):g}: {drawn:,} samples, {error}"
