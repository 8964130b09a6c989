"""The one place that calls a scheme efficient.

The r-th moment of an estimator decays like exp(−n · moment rate), and by Jensen's inequality no
faster than at r · rate. A scheme is efficient if it attains that bound. `judge` compares the
infimum of a scheme's exponent with the bound, and the functions in `theorems` check hypotheses.
Both give a `Conclusion`, which `conclude` turns into the verdict.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import compare
from lda.calculus.formulas.printing import written_point
from lda.calculus.infimum import Infimum, LocalMinimum, M, Point
from lda.models.core.dependent import Dependent
from lda.theory.efficiency import Judgement, Planner, Verdict
from lda.theory.study import Study

_VERDICTS = {True: Verdict.EFFICIENT, False: Verdict.INEFFICIENT, None: Verdict.UNDECIDED}


@dataclass(frozen=True)
class Conclusion:
    """What a theorem says of a scheme, once its hypotheses have been checked."""

    is_efficient: bool | None
    """None if the theorem leaves it open."""
    reason: str
    moment_rate: Expr | None = None
    """Where the theorem gives it. That of an efficient scheme is r · rate, and may be left out."""
    witness: Point = ()
    """The point, or the time, that contributes most to the moment."""
    _: KW_ONLY
    minima: Sequence[LocalMinimum] = ()
    is_lower_bound: bool = False

    @property
    def needs_probe(self) -> bool:
        """Whether a finite moment may come from points that the scheme itself seldom draws."""
        is_infinite = self.moment_rate == -oo or any(x.is_infinite for x in self.witness)
        return not self.is_efficient and bool(self.witness) and not is_infinite


def judge(
    exponent: Infimum[M],
    bound: Expr,
    explain: Callable[[bool, M], str],
    is_exact: Callable[[M], bool] = lambda minimum: False,
) -> Conclusion:
    """Efficient means that no minimiser of the moment's exponent lies below the bound r · rate.

    That is an equality, so equal digits do not show it. Either algebra does, or the minimiser
    `is_exact`: the scheme holds its own twist, so its value is r times its cost by definition.
    `explain` gives the reason, from whether the scheme is efficient and the deciding minimiser.
    """
    if not exponent.minimisers:
        return Conclusion(None, "The search found no minimum of the moment's exponent.")
    exact = [m for m in exponent.minimisers if is_exact(m)]
    sides = [(m, compare(m.value, bound)) for m in exponent.minimisers if not is_exact(m)]
    below, tied, above = ([m for m, found in sides if found == side] for side in (-1, None, 1))
    worst = [*below, *tied, *exact, *exponent.minimisers][0]
    value = None if exponent.is_lower_bound else worst.value
    if below:
        return Conclusion(
            False,
            explain(False, worst),
            value,
            worst.point,
            minima=exponent.minima,
        )
    if tied:
        reason = (
            f"At {written_point(worst.point)} the condition for efficiency holds with equality to "
            "every digit tried, but algebra could not prove that, and digits alone cannot."
        )
        return Conclusion(None, reason, value, worst.point)
    # At the rate's own minimiser the exponent is at most the bound, so a higher infimum is a sign
    # that the search has missed something.
    if above or not exponent.is_settled:
        reason = (
            "No point was found that spoils the moment, but the search leaves room for one: the "
            f"exponent may be too flat at {written_point(worst.point)}, or fall again elsewhere."
        )
        return Conclusion(None, reason, value, worst.point)
    return Conclusion(
        True,
        explain(True, worst),
        bound,
        worst.point,
        minima=exponent.minima,
    )


def reconciled(theorem: Conclusion | None, computed: Conclusion) -> Conclusion:
    """A theorem decides where the computed exponent does not. If the two disagree, neither does."""
    if theorem is None:
        return computed
    if computed.is_efficient is None:
        return replace(theorem, witness=computed.witness, minima=computed.minima)
    if computed.is_efficient != theorem.is_efficient:
        reason = f"{theorem.reason} But the computed exponent contradicts that."
        return Conclusion(None, reason, witness=computed.witness)
    reason = computed.reason if computed.moment_rate == -oo else theorem.reason
    return replace(computed, reason=reason)


def _with_end_states(
    study: Study, moment: Expr, conclusion: Conclusion, twists: Sequence[Point]
) -> Conclusion:
    """With dependent increments, the weight of each of the scheme's twists has the factor
    r(X₀)/r(Xₙ). Efficiency needs its moment to be bounded under the twists of the likeliest paths.
    For a finite chain it always is (Bucklew, Ney and Sadowsky, 1990).
    """
    model = study.problem.model
    if not isinstance(model, Dependent):
        return conclusion
    pairs = [(theta, own) for theta in twists if any(theta) for own in study.end_state_twists]
    if not (conclusion.is_efficient and pairs):
        return conclusion
    if doubt := next(filter(None, (model.end_state_caveat(*pair, moment) for pair in pairs)), None):
        return Conclusion(None, doubt, witness=conclusion.witness)
    return replace(
        conclusion,
        reason=f"{conclusion.reason} The end states change that by a factor with bounded moments.",
    )


def conclude(
    study: Study,
    moment: Expr,
    conclusion: Conclusion,
    plan: Planner,
    twists: Sequence[Point],
    witness: Point = (),
) -> Judgement:
    """The verdict on a scheme that draws under these twists, which become its parameter.

    The witness is shown if the conclusion has none of its own.
    """
    conclusion = _with_end_states(study, moment, conclusion, twists)
    return Judgement(
        verdict=_VERDICTS[conclusion.is_efficient],
        moment_rate=moment * study.rate if conclusion.is_efficient else conclusion.moment_rate,
        reason=conclusion.reason,
        plan=plan,
        parameter=tuple(value for theta in twists for value in theta),
        witness=conclusion.witness or witness,
        minima=conclusion.minima,
        is_lower_bound=conclusion.is_lower_bound,
    )


def verdict_over_cases(derived: set[bool | None], tried: set[bool], is_complete: bool) -> Verdict:
    """With free parameters: from whether the scheme is efficient in each case that was derived,
    and at each value that was tried. `is_complete` says that the cases leave out no values.
    """
    if {True, False} <= derived | tried:
        return Verdict.CONDITIONAL
    if derived == {False} or (derived == {True} and is_complete):
        return _VERDICTS[True in derived]
    return Verdict.UNDECIDED
