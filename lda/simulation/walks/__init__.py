"""Random walks that cross a boundary."""

from lda.problems.walks import Certain, Walks
from lda.simulation.experiment import Experiments
from lda.simulation.walks.experiments import Sure, Walking

EXPERIMENTS: Experiments = {Walks: Walking, Certain: Sure}
SECOND_MOMENTS: Experiments = {Walks: Walking}
