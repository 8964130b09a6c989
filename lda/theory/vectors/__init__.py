"""Sample means of vectors, and adaptive twists in any dimension."""

from lda.problems.schemes import Adaptive, BestTwist, Plain, Proposal, Twist, TwistMixture
from lda.theory.study import Verdicts
from lda.theory.vectors import adaptive, mixtures, proposals, twists

VERDICTS: Verdicts = {
    Plain: twists.plain_verdict,
    Twist: twists.twist_verdict,
    BestTwist: twists.best_twist_verdict,
    TwistMixture: mixtures.mixture_verdict,
    Adaptive: adaptive.adaptive_verdict,
    Proposal: proposals.proposal_verdict,
}
