"""Crossings by Gaussian processes: on a grid, and for Brownian motion in continuous time."""

from lda.problems.shifts import CrossingTimes, Drifts, GridShift
from lda.problems.walks import Certain
from lda.simulation.experiment import Experiments
from lda.simulation.processes import brownian, grids
from lda.simulation.walks.experiments import Sure

EXPERIMENTS: Experiments = {
    Drifts: brownian.Drifted,
    GridShift: grids.Shifted,
    CrossingTimes: grids.Conditioned,
    Certain: Sure,
}
SECOND_MOMENTS: Experiments = {Drifts: brownian.SecondMoment, GridShift: grids.second_moment}
