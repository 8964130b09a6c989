"""Which problems a campaign tries, and in what order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from heapq import merge
from itertools import count, islice
from random import Random
from typing import NamedTuple

from validation.stress.cases import Case, Units
from validation.stress.families import (
    bands,
    chains,
    conditions,
    controls,
    peaks,
    portfolios,
    processes,
    queues,
    rivals,
    scalar_means,
    scans,
    tails,
    vector_means,
    walks,
)

Aim = Callable[[Random, Units], Case]


class Family(NamedTuple):
    aims: Sequence[Aim]
    share: int


# The shares are out of 1,000. A family whose problems take longer gets fewer of them.
FAMILIES = {
    "scalar_means": Family(scalar_means.AIMS, 375),
    "vector_means": Family(vector_means.AIMS, 80),
    "walks": Family(walks.AIMS, 110),
    "queues": Family(queues.AIMS, 40),
    "bands": Family(bands.AIMS, 30),
    "chains": Family(chains.AIMS, 64),
    "controls": Family(controls.AIMS, 20),
    "rivals": Family(rivals.AIMS, 20),
    "processes": Family(processes.AIMS, 80),
    "scans": Family(scans.AIMS, 70),
    "conditions": Family(conditions.AIMS, 15),
    "tails": Family(tails.AIMS, 60),
    "portfolios": Family(portfolios.AIMS, 30),
    "peaks": Family(peaks.AIMS, 6),
}


@dataclass(frozen=True)
class Task:
    """One problem. An odd index restates the problem before it: rescaled, shifted and permuted."""

    seed: int
    family: str
    index: int

    @property
    def aim(self) -> Aim:
        aims = FAMILIES[self.family].aims
        return aims[self.index // 2 % len(aims)]

    def case(self) -> Case:
        name = f"{self.seed}/{self.family}/{self.index // 2}"
        units = Units.drawn(Random(f"{name}/units")) if self.index % 2 else Units()
        return self.aim(Random(name), units)

    def __str__(self) -> str:
        flags = f"--seed {self.seed} --family {self.family} --index {self.index}"
        return f"python -m validation.stress {flags}"


def tasks(seed: int, families: Sequence[str], total: int) -> list[Task]:
    """The families take turns, so that a campaign that is cut off still has its share of each."""

    def stream(family: str) -> Iterator[Task]:
        return (Task(seed, family, index) for index in count())

    def turn(task: Task) -> float:
        return task.index // 2 / FAMILIES[task.family].share

    return list(islice(merge(*map(stream, families), key=turn), total))
