"""The results that verdicts rest on, one function each.

A function returns the theorem's conclusion, or None if its hypotheses fail. A criterion, which
says that a scheme is efficient exactly if an exponent stays above r · rate, is given the infimum
of that exponent and leaves the comparison to `judge`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import compare, is_finite, order, ties
from lda.calculus.formulas.printing import brief, written_point
from lda.calculus.infimum import Infimum, LocalMinimum, M, Point
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.judge import Conclusion, judge

DIEKER_MANDJES = "Dieker and Mandjes, 2005"
BALDI_PACCHIAROTTI = "Baldi and Pacchiarotti, 2006"
THEOREM_3, LEMMA_3 = f"{DIEKER_MANDJES}, Theorem 3", f"{DIEKER_MANDJES}, Lemma 3"
"""One statement, for sample means and for walks."""
HALF_SPACES = (
    "Half-spaces cover the region, and each has its own twist in the mixture "
    "(Sadowsky and Bucklew, 1989)."
)
_HEAVY_WEIGHTS = "are seldom drawn and carry huge weights, which dominate the variance"


def is_among(own: Point, twists: Sequence[Point]) -> bool:
    """Whether a twist is proved equal to one of these. Equal digits are not enough."""
    return any(all(compare(a, b) == 0 for a, b in zip(own, theta, strict=True)) for theta in twists)


def plain_monte_carlo(rate: Expr) -> Conclusion:
    """Every moment of an indicator is the probability itself, so the moment rate is the rate."""
    if rate == oo:
        return Conclusion(True, "The event is impossible, so every scheme returns exactly 0.", rate)
    if rate == 0:
        reason = (
            "The event is not rare on the exponential scale, so no change of measure is needed."
        )
        return Conclusion(True, reason, rate)
    reason = "Without a change of measure, about 1/p samples are needed to see the event once."
    return Conclusion(False, reason, rate)


def half_space_cover(
    dominating: Sequence[tuple[Point, Point]],
    twists: Sequence[Point],
) -> Conclusion | None:
    """Let each part of the event lie beyond the tangent plane of Λ* at one of some points, which
    are given with their twists. A mixture that holds all those twists is efficient.
    """
    if not dominating or not all(is_among(own, twists) for _, own in dominating):
        return None
    (point, own), *others = dominating
    if not any(own):
        reason = "The event is not rare, and the weights stay bounded on it."
    elif not others:
        reason = (
            f"{written_point(point)} is a dominating point: the whole region lies beyond it, so "
            "under its twist no weight on the event exceeds exp(−n · rate)."
        )
    else:
        reason = HALF_SPACES
    return Conclusion(True, reason)


def several_minimisers(
    count: int, twists: Sequence[Point], rate: Expr, source: str = THEOREM_3
) -> Conclusion | None:
    """A twist has one mean, so no single twist is efficient if a rare event has two minimisers."""
    if len(twists) != 1 or count < 2 or rate == 0:
        return None
    reason = f"The rate has several minimisers, and one twist cannot serve them all ({source})."
    return Conclusion(False, reason)


def only_the_minimisers_twist(
    own: Expr, twists: Sequence[Point], source: str = THEOREM_3
) -> Conclusion | None:
    """On the line, a single twist other than that of a rare event's minimiser is inefficient."""
    if len(twists) != 1 or own == 0 or order(own, twists[0][0]) == 0:
        return None
    reason = f"Only the twist {brief(own)}, which is the minimiser's, can be efficient ({source})."
    return Conclusion(False, reason)


def no_efficient_twist(own: Judgement, source: str = THEOREM_3) -> Conclusion | None:
    """If the minimiser's own twist is inefficient, then so is every other one."""
    if own.verdict != Verdict.INEFFICIENT:
        return None
    reason = f"Only the minimiser's twist could be efficient ({source}), and it is not."
    return Conclusion(False, reason)


def _infinite_moment(point: Point) -> str:
    if any(x.is_infinite for x in point):
        return (
            f"The weights grow as x → {written_point(point)} faster than the tail of the law "
            "decays, so the moment is infinite for every n."
        )
    return (
        f"Sums near x = {written_point(point)} are drawn so seldom, against their probability, "
        "that the moment is infinite or grows faster than any exponential."
    )


def twist_criterion(exponent: Infimum[M], bound: Expr, is_exact: Callable[[M], bool]) -> Conclusion:
    """Twists are efficient exactly if Λ*(x) + (r − 1)·max(θ·x − Λ(θ)) ≥ r·rate on the region."""
    source = f"{DIEKER_MANDJES}, Corollary 1"

    def explain(is_efficient: bool, worst: LocalMinimum) -> str:
        if is_efficient:
            return (
                "No point dominates, but the rest of the region is too unlikely to matter, even "
                f"with its large weights ({source})."
            )
        if worst.value == -oo:
            return _infinite_moment(worst.point)
        return f"Sums near x = {written_point(worst.point)} {_HEAVY_WEIGHTS} ({source})."

    return judge(exponent, bound, explain, is_exact)


def proposal_criterion(exponent: Infimum[LocalMinimum], bound: Expr, is_law: bool) -> Conclusion:
    """Independent draws from q in place of p are efficient exactly if the conjugate of
    log ∫ exp(θ·x) pʳ/qʳ⁻¹ is at least r · rate on the region. For chains it is a Perron root.
    """
    among = "independent draws, only the twisted law" if is_law else "chains, only the twisted one"

    def explain(is_efficient: bool, worst: LocalMinimum) -> str:
        if is_efficient:
            return "The moment of its weights decays at exactly the best possible rate."
        if worst.value == -oo:
            return "The proposal is too light somewhere: the moment of its weights is infinite."
        return (
            f"Sums near x = {written_point(worst.point)} dominate its moment. Among {among} can "
            f"be efficient (Sadowsky and Bucklew, 1989, {'Theorem 3' if is_law else 'section 4'})."
        )

    return judge(exponent, bound, explain)


def subsolution(rate: Expr) -> Conclusion | None:
    """For a rare event, the control of a subsolution whose value is the rate is efficient."""
    if rate in (0, oo):
        return None
    reason = (
        "It draws the whole sum at once, from a mixture of twists along the boundary that is "
        "rebuilt for each n. That is the law of a subsolution's control (Dupuis and Wang, 2002, "
        "section 3). Their control −∇U itself is the scheme control."
    )
    return Conclusion(True, reason)


def value_function(is_convex: bool) -> Conclusion:
    """Under the control −∇U, r·U bounds the r-th moment at every n if the region is convex."""
    if is_convex:
        return Conclusion(True, "The region is convex, so r·U is a subsolution at every n.")
    reason = "The region is not convex, so U has a kink, and bounds no step that jumps across it."
    return Conclusion(None, reason)


def control_criterion(exponent: Infimum[M], bound: Expr) -> Conclusion:
    """A control is efficient exactly if no path to the region costs less than r · rate."""

    def explain(is_efficient: bool, worst: LocalMinimum) -> str:
        found = control_subsolution() if is_efficient else costly_path(worst.point, worst.value)
        return found.reason

    return judge(exponent, bound, explain)


def control_subsolution() -> Conclusion:
    """A subsolution that starts at r · rate, and ends at or below 0 on the region."""
    return Conclusion(True, "The Riccati equation gives a subsolution whose value is r · rate.")


def costly_path(end: Point, moment_rate: Expr | None, twist: Point = ()) -> Conclusion:
    """One path below r · rate. The likeliest is one, if the control is ever not its `twist`."""
    paths = f"Paths to x = {written_point(end)}" if end and is_finite(*end) else "Some paths"
    cause = f"On the likeliest path the control is not always {written_point(twist)}. " * bool(
        twist
    )
    effect = "make the moment infinite" if moment_rate == -oo else _HEAVY_WEIGHTS
    return Conclusion(False, f"{cause}{paths} {effect}.", moment_rate, end)


def fixed_twist_criterion(
    exponent: Infimum[M], bound: Expr, is_exact: Callable[[M], bool], until: Expr
) -> Conclusion:
    """A walk's twist that ends at a fixed time is efficient exactly if no earlier or later
    crossing has an exponent below r · rate.
    """
    source = f"{DIEKER_MANDJES}, Proposition 6"

    def explain(is_efficient: bool, worst: LocalMinimum) -> str:
        at, side = f"t = {written_point(worst.point)}", order(worst.point[0], until)
        if is_efficient:
            return f"No crossing before or after {at} outweighs that one ({source})."
        if worst.value == -oo and side <= 0:
            return (
                "A path that crosses early and then falls has a weight that grows faster than the "
                "left tail decays, so the moment is infinite."
            )
        paths = (
            f"cross at {at} and then fall" if side < 0 else f"stay low at first and cross at {at}"
        )
        return f"Paths that {paths} {_HEAVY_WEIGHTS} ({source})."

    return judge(exponent, bound, explain, is_exact)


def sequential_criterion(
    exponent: Infimum[M], bound: Expr, is_exact: Callable[[M], bool], is_reached: bool
) -> Conclusion:
    """A walk's twists that stop at the crossing are efficient exactly if no crossing time has an
    exponent below r · rate. The exponent ignores earlier crossings, so its infimum is the moment
    rate only if a minimiser `is_reached` by a path that has none.
    """
    source = f"{DIEKER_MANDJES}, Proposition 7"

    def explain(is_efficient: bool, worst: LocalMinimum) -> str:
        at = f"t = {written_point(worst.point)}"
        if is_efficient:
            return f"No crossing time outweighs {at} ({source})."
        if worst.value == -oo and is_reached:
            return "The weights of late crossings outgrow their rarity, so the moment is infinite."
        caveat = " The moment rate is a lower bound, as the path to that time may cross sooner."
        return (
            f"Paths that cross at {at} are drawn too seldom, and their weights dominate the "
            f"variance ({source})." + ("" if is_reached else caveat)
        )

    return replace(judge(exponent, bound, explain, is_exact), is_lower_bound=not is_reached)


def saddle_point(holds: bool | None) -> Conclusion | None:
    """If α·e(t) − t·Λ(α) ≥ rate at every time (Sadowsky, 1996), then any mixture of sequential
    twists that holds α is efficient.
    """
    if not holds:
        return None
    reason = (
        "Sadowsky's saddle-point condition holds, so the weight at a crossing is never more "
        f"than a constant times exp(−n · rate) ({DIEKER_MANDJES}, Proposition 7)."
    )
    return Conclusion(True, reason)


def mixture_over_times(is_sequential: bool) -> Conclusion:
    """By Chernoff's bound, each time's own twist bounds the weight of a crossing at that time.
    So a mixture over all the times that matter is efficient, with no hypothesis.
    """
    reason = (
        "Each path picks a crossing time, and is twisted towards it until it crosses. With as many "
        "times as matter at each n, no crossing carries a weight that outweighs its own rarity."
        if is_sequential
        else "A crossing time is drawn in proportion to its marginal tail. No weight exceeds the "
        "sum of those tails, so on a grid the relative error is bounded in n."
    )
    return Conclusion(True, reason)


def master_function_criterion(master: Infimum[LocalMinimum], bound: Expr) -> Conclusion:
    """A Gaussian process's shift is efficient exactly if its master function is never below
    r · rate.
    """

    def explain(is_efficient: bool, worst: LocalMinimum) -> str:
        time = written_point(worst.point)
        if is_efficient:
            return (
                "The master function is lowest at t*, where it meets its bound "
                f"({BALDI_PACCHIAROTTI}, (4.7))."
            )
        if worst.value == -oo:
            return (
                f"The master function falls without bound as t → {time}, so the moment has no rate."
            )
        return (
            f"The master function is lowest at t = {time}, below its bound: crossings near that "
            f"time are seldom drawn and carry huge weights ({BALDI_PACCHIAROTTI}, Proposition 4.2)."
        )

    return judge(master, bound, explain)


def negligible_far_side(reason: str, witness: Point) -> Conclusion:
    """For a shift that is efficient for one boundary, and whose master function for the other is
    at least r · rate. The moment is at most the sum of those for the two.
    """
    far = "On the other boundary the master function does not fall below that bound."
    return Conclusion(True, f"{reason} {far}", witness=witness)


def fractional_path(hurst: Expr, slope: Expr, bend: Expr) -> Conclusion | None:
    """For fractional Brownian motion, the most likely path is inefficient if, going back from t*,
    the standardised boundary (with this slope and second derivative) rises too slowly.

    The past predicts better than the present alone, by a multiple of (t* − t)^2H. That beats a
    quadratic rise; and, for H < 1/2, even a linear one.
    """
    side = order(hurst, sympy.S.Half)
    if not side or slope.is_infinite or (side > 0 and (bend.is_infinite or not ties(slope))):
        return None
    reason = (
        "The master function falls below its bound just before t* "
        f"({BALDI_PACCHIAROTTI}, Proposition 6.1)."
    )
    return Conclusion(False, reason)


def no_efficient_shift(until_likeliest: Conclusion) -> Conclusion | None:
    """An efficient shift is the most likely path up to t*. So there is none if that path is
    inefficient already by then.
    """
    if until_likeliest.is_efficient is not False:
        return None
    reason = (
        "No shift is efficient: it would have to follow the most likely path up to t*, and the "
        f"master function of that path falls below its bound before then ({BALDI_PACCHIAROTTI}, "
        "Proposition 4.2)."
    )
    return replace(until_likeliest, reason=reason)


def concave_scan(is_concave: bool, own: Point, twists: Sequence[Point]) -> Conclusion | None:
    """If g is concave, the minimiser dominates in time and space, so its twist is efficient."""
    if not (is_concave and is_among(own, twists)):
        return None
    reason = (
        "g is concave, so the event lies beyond one plane in time and space, and under the "
        "minimiser's twist no weight on it exceeds exp(−n · rate)."
    )
    return Conclusion(True, reason)


def scan_criterion(exponent: Infimum[LocalMinimum], bound: Expr, time: Expr | None) -> Conclusion:
    """A scan's twists are efficient exactly if no stop has an exponent below r · rate.

    The exponent's first minimiser stops the scan at the given time.
    """

    def explain(is_efficient: bool, worst: LocalMinimum) -> str:
        if is_efficient:
            return (
                "Wherever and whenever the scan stops, the weight is too small or the path too "
                "unlikely to outweigh the minimiser."
            )
        if worst.value == -oo:
            return _infinite_moment(worst.point)
        return (
            f"Paths that stop at k/n = {brief(time)} with a mean near "
            f"{written_point(worst.point)} {_HEAVY_WEIGHTS}."
        )

    return judge(exponent, bound, explain)


def covering_mixture(rate: Expr) -> Conclusion | None:
    """For a rare scan, a mixture over a grid of twists that is refined with n is efficient."""
    if rate in (0, oo):
        return None
    reason = (
        "Every mean and time at which the scan can stop has a twist close to its own, from a grid "
        "that is refined as n grows. So no weight that matters exceeds exp(−n · rate) by more "
        "than a power of n (as in Chan and Lai, 2011, Lemma 1)."
    )
    return Conclusion(True, reason)


def resampling(source: str, fault: str | None, particles: int | None, is_fixed: bool) -> Conclusion:
    """Resampling is efficient if its weights have finite moments and its groups grow with n.

    `source` names the version in Chan and Lai (2011), and `fault` a hypothesis of it that fails.
    """
    if fault:
        reason = (
            f"Chan and Lai's (2011) {source} does not apply: {fault}. The estimate is "
            "unbiased, but its variance has no bound."
        )
        return Conclusion(None, reason)
    if particles is not None:
        reason = (
            f"With {particles} particles in a group at every n, the variance may gain a "
            f"factor exp(K·n/m). Chan and Lai's (2011) {source} gives efficiency only as the group "
            "size grows. Leave particles out, to have it grow with n."
        )
        return Conclusion(None, reason)
    weights = "one fixed twist" if is_fixed else "the running twist θ̂ₜ in M"
    reason = (
        f"Weights from {weights} bound the estimate by exp(−n · rate) times a product of mean "
        f"weights, whose moments are finite (Chan and Lai, 2011, {source}). It needs the group "
        "size m to grow: with m fixed, the variance gains a factor of up to exp(K·n/m)."
    )
    return Conclusion(True, reason)
