"""Experiments on a sample mean of vectors, beyond the mixtures that any dimension has."""

from lda.problems.vector_plans import DrawnVectors, Shifts
from lda.simulation import means
from lda.simulation.experiment import Experiments
from lda.simulation.vectors.proposals import ProposalMoment, ProposedSums
from lda.simulation.vectors.shifts import ShiftedSums

EXPERIMENTS: Experiments = {**means.EXPERIMENTS, DrawnVectors: ProposedSums, Shifts: ShiftedSums}
SECOND_MOMENTS: Experiments = {**means.SECOND_MOMENTS, DrawnVectors: ProposalMoment}
