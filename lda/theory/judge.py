"""The one place that calls a scheme efficient.

The r-th moment of an estimator decays like exp(−n · moment rate), and by Jensen's inequality no
faster than at r · rate. A scheme is efficient if it attains that bound. The moment rate comes
either from the infimum of the scheme's exponent, which `judge` compares with the bound, or from
one of the `theorems`, whose conclusion `conclude` turns into a verdict.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from sympy import Expr

from lda.calculus.arithmetic.constants import compare
from lda.calculus.formulas.printing import written_point
from lda.calculus.infimum import Evidence, Infimum, M, Point
from lda.models.core.increments import Increments
from lda.problems.plans import Plan, Size
from lda.theory.efficiency import Judgement, Verdict

Planner = Callable[[Size], Plan]


class Rate(Protocol):
    """The decay rate of the probability, and the evidence for it."""

    rate: Expr
    evidence: Evidence


@dataclass(frozen=True)
class Conclusion:
    """What a theorem says of a scheme, once its hypotheses have been checked."""

    is_efficient: bool | None
    """None if the theorem leaves it open."""
    reason: str
    moment_rate: Expr | None = None
    """Of a scheme that is not efficient, where the theorem gives it."""
    evidence: Evidence = Evidence.PROOF
    """For the hypotheses."""


def conclude(
    study: Rate, moment: Expr, conclusion: Conclusion, plan: Planner, witness: Point = ()
) -> Judgement:
    verdicts = {True: Verdict.EFFICIENT, False: Verdict.INEFFICIENT, None: Verdict.UNDECIDED}
    is_open = conclusion.is_efficient is None
    return Judgement(
        verdict=verdicts[conclusion.is_efficient],
        moment_rate=moment * study.rate if conclusion.is_efficient else conclusion.moment_rate,
        evidence=Evidence.NUMERICAL
        if is_open
        else Evidence.weakest(conclusion.evidence, study.evidence),
        reason=conclusion.reason,
        plan=plan,
        witness=witness,
    )


def judge(
    study: Rate,
    moment: Expr,
    exponent: Infimum[M],
    explain: Callable[[bool, M], str],
    plan: Planner,
    served: Callable[[M], bool] = lambda minimum: False,
) -> Judgement:
    """Efficient means that no minimiser of the moment's exponent lies below r · rate.

    That is an equality, so equal digits do not show it. Either algebra does, or the minimiser is
    `served`: the scheme holds its own twist, and its value is r times its cost by definition.
    `explain` gives the reason, from whether the scheme is efficient and the deciding minimiser.
    """
    bound = moment * study.rate
    sides = [(m, compare(m.value, bound)) for m in exponent.minimisers if not served(m)]
    below, tied, above = ([m for m, found in sides if found == side] for side in (-1, None, 1))
    value = None if exponent.is_lower_bound or not exponent.minimisers else exponent.value
    worst = next(iter([*below, *tied, *exponent.minimisers]), None)
    if worst is None:
        conclusion = Conclusion(None, "The search found no minimum of the moment's exponent.")
    elif below:
        margin = worst.value if worst.value.is_infinite else worst.value - bound
        conclusion = Conclusion(False, explain(False, worst), value, Evidence.of_sign(margin))
    elif tied:
        reason = (
            f"At {written_point(worst.point)} the condition for efficiency holds with equality to "
            "every digit tried, but algebra could not prove that, and digits alone cannot."
        )
        conclusion = Conclusion(None, reason, value)
    elif above or not exponent.is_settled:
        # At the rate's own minimiser the exponent is at most the bound, so a higher infimum is
        # a sign that the search has missed something.
        reason = (
            "No point was found that spoils the moment, but the search leaves room for one: the "
            f"exponent may be too flat at {written_point(worst.point)}, or fall again elsewhere."
        )
        conclusion = Conclusion(None, reason, value)
    else:
        conclusion = Conclusion(True, explain(True, worst), evidence=exponent.evidence)
    return conclude(study, moment, conclusion, plan, () if worst is None else worst.point)


def with_end_states(
    judgement: Judgement,
    model: Increments,
    twists: Sequence[Point],
    likeliest: Sequence[Point],
    moment: Expr,
) -> Judgement:
    """With dependent increments, the weight of each of the scheme's twists has the factor
    r(X₀)/r(Xₙ). Efficiency needs its moment to be bounded under the twists of the likeliest paths.
    For a finite chain it always is (Bucklew, Ney and Sadowsky, 1990).
    """
    twists = [theta for theta in twists if any(theta)]
    if model.independent or judgement.verdict != Verdict.EFFICIENT or not twists:
        return judgement
    doubts = (model.doubt(theta, own, moment) for own in likeliest for theta in twists)
    if doubt := next(filter(None, doubts), None):
        return replace(
            judgement,
            verdict=Verdict.UNDECIDED,
            moment_rate=None,
            evidence=Evidence.NUMERICAL,
            reason=doubt,
        )
    return replace(
        judgement,
        evidence=Evidence.NUMERICAL if model.approximate else judgement.evidence,
        reason=f"{judgement.reason} The end states change that by a factor with bounded moments.",
    )
