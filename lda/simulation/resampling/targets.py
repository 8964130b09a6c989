"""The resampling experiment of each problem: its event, and the steps at which it is tested."""

from lda.models.core.increments import Increments
from lda.problems.crossing import Crossing
from lda.problems.events import Event
from lda.problems.mean import SampleMean
from lda.problems.plans import Size
from lda.problems.resampling import Particles
from lda.problems.scan import Scan
from lda.simulation.resampling.loop import ParticleLoop, Target
from lda.simulation.scans.rule import ScanRule
from lda.simulation.walks.thresholds import Thresholds


def mean_particles(problem: SampleMean, size: Size, plan: Particles) -> ParticleLoop:
    event = Event(problem.region, problem.variables, problem.law, size.n)
    target = Target(lambda step, sums: event(sums[:, 0])[None], int(size.n), int(size.n))
    return ParticleLoop(plan, problem, target)


def walk_particles(problem: Crossing, size: Size, plan: Particles) -> ParticleLoop:
    assert isinstance(problem.model, Increments)
    rule = Thresholds(problem.model, problem.boundary, problem.horizon, size.n)
    return ParticleLoop(plan, problem, Target(rule, 1, plan.steps))


def scan_particles(problem: Scan, size: Size, plan: Particles) -> ParticleLoop:
    target = Target(ScanRule(problem, size.n), *problem.steps(size.n))
    return ParticleLoop(plan, problem, target)
