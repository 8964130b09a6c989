"""OpenTURNS' three samplers, given every advantage.

Inputs are standard normal, functions are vectorised, blocks hold 1,000 samples, and the FORM point
is supplied at no cost.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import openturns as ot

from validation.benchmark.problems import Limit

BLOCK = 1000
ot.TBB.Disable()
ot.Log.Show(ot.Log.NONE)


@dataclass(frozen=True)
class Outcome:
    probability: float
    error: float
    """The standard error that OpenTURNS reports."""
    seconds: float


def _event(limit: Limit):
    def margin(sample):
        return limit.margin(np.asarray(sample))[:, None]

    function = ot.PythonFunction(limit.dimension, 1, func_sample=margin)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(limit.dimension)))
    return ot.ThresholdEvent(output, ot.GreaterOrEqual(), 0.0)


def form(limit: Limit):
    aimed = ot.Normal(limit.design_point, [1.0] * limit.dimension)
    return ot.ProbabilitySimulationAlgorithm(_event(limit), ot.ImportanceSamplingExperiment(aimed))


def subset(limit: Limit):
    return ot.SubsetSampling(_event(limit), 2.0, 0.1)


def cross_entropy(limit: Limit):
    return ot.StandardSpaceCrossEntropyImportanceSampling(_event(limit), 0.1)


def samplers(limit: Limit) -> Iterator[Callable]:
    if limit.design_point is not None:
        yield form
    yield from (subset, cross_entropy)


def run(
    sampler: Callable,
    limit: Limit,
    samples: int,
    seed: int,
    error: float = 0.0,
    patience: float = 20,
) -> Outcome:
    """`samples` is for each level, where there are levels. A run that fails estimates 0."""
    ot.RandomGenerator.SetSeed(seed)
    algorithm = sampler(limit)
    algorithm.setBlockSize(BLOCK)
    algorithm.setMaximumOuterSampling(samples // BLOCK)
    algorithm.setMaximumCoefficientOfVariation(error)
    start = time.perf_counter()
    algorithm.setStopCallback(lambda: time.perf_counter() - start > patience)
    try:
        algorithm.run()
    except (TypeError, RuntimeError):  # How its C++ exceptions arrive.
        return Outcome(0.0, 0.0, time.perf_counter() - start)
    seconds, result = time.perf_counter() - start, algorithm.getResult()
    return Outcome(result.getProbabilityEstimate(), result.getStandardDeviation(), seconds)
