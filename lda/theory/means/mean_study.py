"""What the studies of a sample mean share, in any dimension."""

from lda.problems.mean import SampleMean
from lda.theory.study import Study, Verdicts


class MeanStudy(Study):
    """The rate is the infimum of Λ* over the region (Cramér; Gärtner and Ellis)."""

    problem: SampleMean

    def __init__(self, problem: SampleMean, verdicts: Verdicts) -> None:
        super().__init__(problem, verdicts)
        self.law, self.region = problem.law, problem.region
