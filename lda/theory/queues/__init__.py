"""Queues. Their exponents are those of the walk of their net inputs."""

from lda.problems.schemes import Plain, Sequential, Twist, TwistMixture
from lda.theory.queues import verdicts
from lda.theory.study import Verdicts

VERDICTS: Verdicts = {
    Plain: verdicts.plain_verdict,
    Twist: verdicts.whole_run_verdict,
    Sequential: verdicts.whole_run_verdict,
    TwistMixture: verdicts.mixture_verdict,
}
"""For an overflow within a window. The steady state has the walk's own."""
