"""What the particles aim at, for each kind of problem."""

from functools import singledispatch

from lda.errors import UnsupportedError
from lda.models.core.increments import Increments
from lda.problems.crossing import Crossing
from lda.problems.events import Event
from lda.problems.mean import SampleMean
from lda.problems.plans import Size
from lda.problems.problem import Problem
from lda.problems.resampling import Particles
from lda.problems.scan import Scan
from lda.simulation.experiment import Experiment, experiment
from lda.simulation.resampling.loop import ParticleLoop, Target
from lda.simulation.scans.rule import ScanRule
from lda.simulation.walks.thresholds import Thresholds


@singledispatch
def target(problem: Problem, plan: Particles, size: Size) -> Target:
    raise UnsupportedError(f"Resampling does not apply to {type(problem).__name__}.")


@target.register
def _mean(problem: SampleMean, plan: Particles, size: Size) -> Target:
    event = Event(problem.region, problem.variables, problem.law, size.n)
    return Target(lambda step, sums: event(sums[:, 0])[None], int(size.n), int(size.n))


@target.register
def _crossing(problem: Crossing, plan: Particles, size: Size) -> Target:
    assert isinstance(problem.model, Increments)
    rule = Thresholds(problem.model, problem.boundary, problem.horizon, size.n)
    return Target(rule, 1, plan.steps)


@target.register
def _scan(problem: Scan, plan: Particles, size: Size) -> Target:
    return Target(ScanRule(problem, size.n), *problem.steps(size.n))


@experiment.register
def _particles(plan: Particles, problem: Problem, size: Size) -> Experiment:
    assert isinstance(problem.model, Increments)
    return ParticleLoop(plan, problem.model, target(problem, plan, size))
