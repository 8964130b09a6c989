"""Queues: in the steady state as a walk, and within a window by Lindley's recursion."""

from collections.abc import Callable
from functools import partial

from sympy import oo

from lda.models.markov.additive import Markov
from lda.models.markov.reversal import reversed_in_time
from lda.problems.crossing import Crossing
from lda.problems.plans import Plan, Size
from lda.problems.queue import Overflows, Queue
from lda.simulation.experiment import Experiment, Experiments
from lda.simulation.queues.experiments import Overflowing

EXPERIMENTS: Experiments = {Overflows: Overflowing}


def _backwards(
    build: Callable[..., Experiment], queue: Queue, size: Size, *plans: Plan
) -> Experiment:
    model = queue.model
    walk = Crossing(reversed_in_time(model), 1, oo) if isinstance(model, Markov) else queue
    return build(walk, size, *plans)


def in_steady_state(of_walks: Experiments) -> Experiments:
    """The steady queue is the maximum of the walk of past inputs, latest first."""
    return {plan: partial(_backwards, build) for plan, build in of_walks.items()}
