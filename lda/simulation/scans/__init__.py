"""Scan statistics."""

from lda.problems.plans import Twists
from lda.simulation.experiment import Experiments
from lda.simulation.scans.mixtures import Scanning

EXPERIMENTS: Experiments = {Twists: Scanning}
SECOND_MOMENTS: Experiments = {Twists: Scanning}
