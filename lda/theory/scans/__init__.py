"""Scan statistics, after Chan and Lai (2011)."""

from lda.problems.schemes import Plain, Twist, TwistMixture
from lda.theory.scans import twists
from lda.theory.study import Verdicts

VERDICTS: Verdicts = {
    Plain: twists.plain_verdict,
    Twist: twists.twist_verdict,
    TwistMixture: twists.mixture_verdict,
}
