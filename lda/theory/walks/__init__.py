"""Random walks that cross a boundary."""

from lda.problems.schemes import BestTwist, Plain, Sequential, Twist, TwistMixture
from lda.theory.study import Verdicts
from lda.theory.walks import best_twist, mixtures, verdicts

VERDICTS: Verdicts = {
    Plain: verdicts.plain_verdict,
    Twist: verdicts.twist_verdict,
    Sequential: verdicts.sequential_verdict,
    BestTwist: best_twist.best_twist_verdict,
    TwistMixture: mixtures.mixture_verdict,
}
