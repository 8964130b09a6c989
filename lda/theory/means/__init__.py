"""Sample means on the line."""

from lda.problems.schemes import BestTwist, Plain, Proposal, Twist, TwistMixture
from lda.theory.means import proposals, twists
from lda.theory.study import Verdicts

VERDICTS: Verdicts = {
    Plain: twists.plain_verdict,
    Twist: twists.twist_verdict,
    BestTwist: twists.best_twist_verdict,
    TwistMixture: twists.mixture_verdict,
    Proposal: proposals.proposal_verdict,
}
