"""Running an experiment in blocks, until its error is small enough or its budget is spent.

Block i always has the same size and its own random stream, and blocks are added up in order. So a
seed gives the same answer on any number of workers, wherever the run stops.
"""

from __future__ import annotations

import itertools
import math
import os
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from lda.errors import InputError
from lda.problems.plans import Plan, Size
from lda.problems.problem import Problem
from lda.simulation.catalogue import audit, experiment
from lda.simulation.experiment import Experiment
from lda.simulation.tally import Tally

MOST_COST = 2e9
"""The most random numbers that one sample may take."""
_FEWEST_SAMPLES, _FEWEST_EFFECTIVE = 40, 30
_BUILT: dict[str, Experiment] = {}


@dataclass(frozen=True)
class Job:
    """A plan to run; with a probe, the measurement of its second moment."""

    problem: Problem
    size: Size
    plan: Plan
    probe: Plan | None = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def experiment(self) -> Experiment:
        """Only the job travels to another process, which builds the experiment once."""
        built = self.__dict__.get("_built") or _BUILT.get(self.token)
        if built is None:
            arguments = self.problem, self.size
            built = (
                audit(self.plan, self.probe, *arguments)
                if self.probe
                else experiment(self.plan, *arguments)
            )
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
    tallies: tuple[Tally, ...]
    seconds: float
    stopped: Stopped


Progress = Callable[[float, str], None]
"""Called with the fraction that is done, and a few words."""


def cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def block_sizes(trial: Experiment, samples: float) -> Iterator[int]:
    """Small at first, so that an easy run ends early; then as large as memory and time allow."""
    largest = max(1, int(min(1 << 16, (1 << 21) / trial.width, (1 << 23) / trial.cost)))
    size = min(largest, max(largest // 16, 2048 // trial.paths, 1))
    left = math.ceil(samples / trial.paths) if samples < math.inf else math.inf
    while left > 0:
        yield int(min(size, left))
        left -= size
        size = min(2 * size, largest)


def run_block(job: Job, seed: tuple[int, ...], size: int) -> tuple[Tally, ...]:
    stream = np.random.SeedSequence(seed[0], spawn_key=seed[1:])
    rows = job.experiment(np.random.Generator(np.random.SFC64(stream)), size)
    return tuple(map(Tally.of, np.atleast_2d(rows)))


@dataclass(frozen=True)
class Runner:
    """Where blocks run: on an executor, or else on `workers` threads."""

    workers: int | None = None
    executor: Executor | None = None
    progress: Progress | None = None

    def _blocks(
        self, job: Job, seed: tuple[int, ...], samples: float, wanted: Callable[[], float]
    ) -> Iterator[tuple[Tally, ...]]:
        """Results in order. Workers run ahead, but not far past the samples still `wanted`."""
        workers = self.workers or cores()
        tasks = (((*seed, i), size) for i, size in enumerate(block_sizes(job.experiment, samples)))
        if self.executor is None:  # Threads would only slow a run that one block ends.
            yield from (
                run_block(job, *task)
                for task in itertools.islice(tasks, 1 if workers > 1 else None)
            )
        waiting: deque[tuple[int, Future[tuple[Tally, ...]]]] = deque()
        with ExitStack() as stack:
            pool = self.executor or stack.enter_context(ThreadPoolExecutor(workers))
            stack.callback(lambda: [future.cancel() for _, future in waiting])
            for stream, size in tasks:
                waiting.append((size, pool.submit(run_block, job, stream, size)))
                while waiting and (
                    len(waiting) >= 2 * workers or sum(s for s, _ in waiting) >= wanted()
                ):
                    yield waiting.popleft()[1].result()
            while waiting:
                yield waiting.popleft()[1].result()

    def run(self, job: Job, seed: tuple[int, ...], budget: Budget) -> Run:
        if job.experiment.cost > MOST_COST:
            raise InputError(
                f"One sample would take {job.experiment.cost:.1e} random numbers, which is past "
                f"the limit of {MOST_COST:.0e}. Use a smaller n."
            )
        tallies: tuple[Tally, ...] = (Tally(),)
        stopped, start = Stopped.SAMPLES, time.perf_counter()

        def wanted() -> float:
            return _samples_needed(tallies[0], budget) - tallies[0].count

        try:
            with closing(self._blocks(job, seed, budget.samples, wanted)) as blocks:  # type: ignore[type-var]
                for block in blocks:
                    tallies = (
                        tuple(map(Tally.__add__, tallies, block)) if tallies[0].count else block
                    )
                    seconds, tally = time.perf_counter() - start, tallies[0]
                    if wanted() <= 0:
                        return Run(tallies, seconds, Stopped.RELATIVE_ERROR)
                    drawn = tally.count * job.experiment.paths
                    if seconds >= budget.seconds and drawn < budget.samples:
                        return Run(tallies, seconds, Stopped.MAX_SECONDS)
                    if self.progress:
                        shares = (
                            tally.count / _samples_needed(tally, budget),
                            drawn / budget.samples,
                        )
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
    return max(
        tally.count * max(shortfall, _FEWEST_EFFECTIVE / tally.effective_size), _FEWEST_SAMPLES
    )


def _status(job: Job, tally: Tally, drawn: int) -> str:
    error = f"± {tally.relative_error:.1%}" if tally.hits else "no hits"
    return f"n = {float(job.size.n):g}: {drawn:,} samples, {error}"
