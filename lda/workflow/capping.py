"""A cap on the summands, where the twist rests on jumps that n draws never show.

With a nearly heavy tail, as a subsampled privacy loss has, the twisted law has a far mode of tiny
mass. It sets the rate as n grows, but at a practical n the event is met by many small summands.
The sums of X and of min(X, c) differ with probability at most n·P(X > c), and the twist of the
second aims at those paths.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball_at
from lda.calculus.arithmetic.constants import is_finite, to_float
from lda.calculus.formulas.building import relation
from lda.calculus.formulas.printing import brief
from lda.calculus.integration.piece import X
from lda.errors import Error
from lda.models.core.cumulant import THETA
from lda.models.core.law import Law
from lda.problems.mean import SampleMean
from lda.theory.means.study import LineStudy
from lda.theory.study import Study
from lda.workflow import kinds
from lda.workflow.records import exponential

_FEWEST_TERMS = 30
_SHORT_TWIST = 0.8
"""A twist above this share of a normal law's shows that the tail is light enough as it is."""
_SKEWNESS = 3
"""Beyond this, the twisted sum is far from normal, and its typical paths miss the event."""
_LOG_MARGIN = 10
"""The cap is chosen to change about e⁻¹⁰ of a first guess at the probability."""
_LOG_NEGLIGIBLE = math.log(1e-3)
_SHARES_OF_THE_JUMP = 3, 2, 1, 1 / 2, 1 / 4, 1 / 8


@dataclass(frozen=True)
class Cap:
    study: Study
    """Of the same event for the capped summands."""
    level: Expr
    log_bound: float
    """The two probabilities differ by at most the exponential of this."""

    @property
    def details(self) -> dict[str, float]:
        return {"capped_at": to_float(self.level), "log_truncation_bound": self.log_bound}

    def warnings(self, log_probability: float | None) -> list[str]:
        if log_probability is not None and self.log_bound < log_probability + _LOG_NEGLIGIBLE:
            return []
        return [
            f"The summands were capped at {brief(self.level)}, which may change the probability by "
            f"up to {exponential(self.log_bound, 2)}. The interval leaves that out. Name a scheme "
            "to run without a cap."
        ]


def _is_skewed(law: Law, theta: Expr, excess: float, n: int) -> bool:
    if to_float(theta) * to_float(law.variance) / excess > _SHORT_TWIST:
        return False
    curvature = law.slope.diff(THETA)
    second, third = (ball_at(f, {THETA: theta}, 64) for f in (curvature, curvature.diff(THETA)))
    return bool(third**2 > _SKEWNESS**2 * n * second**3)


def _log_chance_beyond(law: Law, level: Expr, side: int) -> float | None:
    chance = law.map(relation(X, level, ">" if side > 0 else "<")).mean
    return None if chance == 0 else to_float(sympy.log(chance))


def _rounded(mean: float, jump: float) -> Expr:
    """mean + jump, to two digits of the jump."""
    unit = sympy.Integer(10) ** (math.floor(math.log10(abs(jump))) - 1)
    return round((mean + jump) / float(unit)) * unit


def _cap(problem: SampleMean, law: Law, excess: float, n: int) -> Cap | None:
    """The nearest cap that loses next to nothing, among some shares of the one sufficient jump."""
    side = 1 if excess > 0 else -1
    guess, found = -n * excess**2 / (2 * to_float(law.variance)), None
    bounds = {}
    for share in _SHARES_OF_THE_JUMP:
        level = _rounded(to_float(law.mean), share * n * excess)
        if (chance := _log_chance_beyond(law, level, side)) is not None:
            bounds[level] = math.log(n) + chance
            guess = max(guess, bounds[level]) if share >= 1 else guess
    for level, bound in bounds.items():
        found = (level, bound) if bound < guess - _LOG_MARGIN else found
    if found is None:
        return None
    capped = law.map((sympy.Min if side > 0 else sympy.Max)(X, found[0]))
    study = kinds.study(SampleMean(capped, problem.region))
    # The guess is too high if the other summands can hardly reach the region without the jump.
    return Cap(study, *found) if found[1] < _LOG_NEGLIGIBLE - n * to_float(study.rate) else None


def cap_of(study: Study, n: Expr) -> Cap | None:
    """A cap for the mean of n independent scalars, if the twist needs one and it is harmless."""
    problem = study.problem
    if not (isinstance(study, LineStudy) and isinstance(problem, SampleMean)):
        return None
    law = problem.law
    if not isinstance(law, Law) or n < _FEWEST_TERMS or len(study.points) != 1:
        return None
    (theta,), ((point,),) = study.twist, study.points
    if theta == 0 or not is_finite(theta, law.variance) or not law.domain.surrounds(theta):
        return None
    excess = to_float(point - law.mean)
    try:
        return (
            _cap(problem, law, excess, int(n)) if _is_skewed(law, theta, excess, int(n)) else None
        )
    except Error:  # The law has no density to cap. The twist's own warnings stand.
        return None
