"""Scan statistics."""

from lda.problems.scan import ScanTwists
from lda.simulation.experiment import Experiments
from lda.simulation.scans.mixtures import Scanning

EXPERIMENTS: Experiments = {ScanTwists: Scanning}
SECOND_MOMENTS: Experiments = {ScanTwists: Scanning}
