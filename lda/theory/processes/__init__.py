"""Crossings by Gaussian processes, after Baldi and Pacchiarotti (2006)."""

from lda.problems.schemes import BestTwist, Linear, Plain, Sequential, Twist, TwistMixture
from lda.problems.shifts import Shift
from lda.theory.processes import best_shift, linear, verdicts
from lda.theory.study import Verdicts

VERDICTS: Verdicts = {
    Plain: verdicts.plain_verdict,
    Twist: verdicts.twist_verdict,
    Sequential: verdicts.sequential_verdict,
    Linear: linear.linear_verdict,
    BestTwist: best_shift.best_twist_verdict,
    TwistMixture: verdicts.mixture_verdict,
    Shift: verdicts.shift_verdict,
}
