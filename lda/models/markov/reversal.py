"""A chain backwards in time, and how long it takes to forget its state."""

from typing import TypeVar

import numpy as np

from lda.calculus.spectral.eigenvectors import log_stationary
from lda.models.core.increments import Increments
from lda.models.markov.additive import Markov
from lda.models.markov.rewards import by_transition

M = TypeVar("M", bound=Increments)
_UNDERFLOW = 1e-290


def stationary(model: M) -> M | Markov:
    """A chain that starts in its stationary law, and so in any state. A law stays as it is."""
    if isinstance(model, Markov) and model.start is not None:
        return Markov(model.transition, model.increments)
    return model


def reversed_in_time(model: Markov) -> Markov:
    """The stationary chain πⱼ·Pⱼᵢ/πᵢ, in floats, whose increments are these in reverse order."""
    graph, chances = model.chain.graph, model.chain.floats
    logs = log_stationary(graph, chances)
    backward = graph.matrix(chances * np.exp(logs[graph.sources] - logs[graph.targets])).T
    table = model.increments
    if by_transition(table):
        is_array = isinstance(table, np.ndarray)
        table = np.swapaxes(table, 0, 1) if is_array else list(map(list, zip(*table, strict=True)))
    return Markov(backward / backward.sum(axis=1, keepdims=True), table)


def mixing_time(model: Markov, tolerance: float, most: int) -> int:
    """A number of steps, or `most`, that doubling changes no transition probability by more than
    this fraction. It is a multiple of the period.
    """
    steps = model.period
    power = np.linalg.matrix_power(model.chain.graph.matrix(model.chain.floats), steps)
    while steps < most:
        square = power @ power
        square /= square.sum(axis=1, keepdims=True)
        if np.allclose(power, square, rtol=tolerance, atol=_UNDERFLOW):
            return steps
        steps, power = 2 * steps, square
    return most
