"""Verdicts for a Gaussian process between two boundaries.

The master function of each side bounds the moment there, with the shift γ negated for the far side.
It is the moment's exponent only where its path meets neither boundary sooner. The paths here are
tested in floats, and the checker proves what it can of them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import compare, order, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.infimum import Infimum
from lda.calculus.univariate.minima import PointValue
from lda.calculus.univariate.power_sums import closed_at
from lda.errors import UnsupportedError
from lda.models.gaussian.processes import T
from lda.problems.schemes import Linear, Plain, Scheme, Sequential, Twist, TwistMixture
from lda.problems.shifts import Shift
from lda.theory import theorems
from lda.theory.efficiency import Judgement, Step, Verdict
from lda.theory.judge import Conclusion, conclude
from lda.theory.processes.formulas import rounded
from lda.theory.processes.master import Master
from lda.theory.processes.translations import NO_SHIFT
from lda.theory.processes.verdicts import fails_just_before
from lda.theory.sides import process_plans
from lda.theory.sides.band import located
from lda.theory.sides.process_plans import ProcessBand
from lda.theory.study import Verdicts

_SHARES = np.union1d(np.geomspace(1e-9, 1e-2, 64), np.arange(1, 1024) / 1024)
"""The shares of its time at which a path is compared with the boundaries."""
_ROUNDING = 1e-9
_MAY_STOP_SOONER = " The moment rate is a lower bound, as its path may meet a boundary sooner."
_UNSETTLED = Conclusion(
    None,
    "No path was found that spoils the moment and meets neither boundary sooner, but the master "
    "functions of the two boundaries leave room for one. Use mixture.",
)


@dataclass(frozen=True)
class FarMaster(Master):
    """The far side's master function, which is held to the bound of the near side."""

    near_bound: Expr

    @cached_property
    def bound(self) -> Expr:
        return self.near_bound


@dataclass(frozen=True)
class Masters:
    """Of one shift, each in the signs of its side."""

    near: Master
    far: FarMaster

    @cached_property
    def least(self) -> Infimum[PointValue]:
        """On the far side."""
        return Infimum() if self.far.study.rate == oo else self.far.infimum()

    def is_met_first(self, own: Master, time: Expr) -> bool:
        """Whether the path of a master function stays between the boundaries until this time."""
        if not 0 < (end := to_float(time)) < np.inf:
            return False
        other, times = self.far if own is self.near else self.near, end * np.append(_SHARES, 1)
        against = to_float(own.moment - 1) * own.shift.values(times)
        heights, shape = (
            own.study.problem.heights(times),
            own.study.process.covariances(times, times[-1:]),
        )
        if not shape[-1] > 0 or (heights[-1] + against[-1] < 0 and own.may_overshoot(end)):
            return False
        path = (heights[-1] + against[-1]) * shape / shape[-1] - against
        return bool(((path < heights) & (-path < other.study.problem.heights(times)))[:-1].all())

    @cached_property
    def opposite_time(self) -> float | None:
        """When a path −c·γ meets the far boundary with an exponent below the bound. Wherever it
        stops, that is the energy so far times c²/2 − q·c − q/2, with q = r − 1.
        """
        study, shift, q = self.far.study, self.near.shift, to_float(self.near.moment - 1)
        marks = [*study.times, *self.near.study.times, *(m.at for m in self.least.minima)]
        inside = [t for t in map(to_float, marks) if 0 < t < np.inf]
        last = min(to_float(study.horizon), 16 * max(inside, default=1))
        times = np.union1d(last * _SHARES, inside)
        with np.errstate(all="ignore"):
            factors = study.problem.heights(times) / shift.values(times).clip(0)
        for k in dict.fromkeys(
            [np.nan_to_num(factors, nan=np.inf).argmin(), *times.searchsorted(inside)]
        ):
            if np.isfinite(c := factors[k]):
                energy = study.on_floats(shift.energy)(times[k : k + 1])[0]
                if energy * (c**2 / 2 - q * c - q / 2) < to_float(self.near.bound) * (
                    1 - _ROUNDING
                ):
                    return float(times[k])
        return None

    @property
    def fails_on_the_near_side(self) -> bool:
        """Of a shift that is inefficient for that boundary alone: whether it still is. The most
        likely path, and those near it, never meet the far boundary. If the path of a Markov process
        does, its exponent there is negative.
        """
        study, shift = self.near.study, self.near.shift
        times = to_float(study.times[0]) * _SHARES
        likeliest = study.on_floats(study.most_likely_path)(times)
        if study.process.factors or not np.allclose(shift.values(times), likeliest, atol=0):
            return True
        return shift.anchor is not None and fails_just_before(study, shift.anchor) is not None


def _conclusion(study: ProcessBand, alone: Judgement, masters: Masters) -> Conclusion:
    bound, far, sign = masters.near.bound, masters.least, study.near.sign
    side = 1 if far.value == oo else compare(far.value, bound)
    if alone.verdict == Verdict.EFFICIENT and side in (0, 1) and far.is_settled:
        return theorems.negligible_far_side(alone.reason, alone.witness)
    is_near_bad = alone.verdict == Verdict.INEFFICIENT
    is_near_met = is_near_bad and any(masters.is_met_first(masters.near, t) for t in alone.witness)
    is_far_met = side == -1 and masters.is_met_first(masters.far, far.minimisers[0].at)
    if not (
        is_near_met
        or is_far_met
        or (is_near_bad and masters.fails_on_the_near_side)
        or (side == -1 and masters.opposite_time is not None)
    ):
        return _UNSETTLED
    own = alone.moment_rate
    if side == -1 and (not is_near_bad or (own is not None and order(far.value, own) < 0)):
        found = theorems.master_function_criterion(far, bound)
        found = replace(found, witness=(closed_at(T, T, far.minimisers[0].at),))
        is_exact, where = is_far_met, -sign
    else:
        found = Conclusion(False, alone.reason, own, alone.witness, minima=alone.minima)
        is_exact, where = (is_near_met or far.value == oo) and not alone.is_lower_bound, sign
    found = located(replace(found, is_lower_bound=not is_exact), where, sign)
    is_news = found.is_lower_bound and not (where == sign and alone.is_lower_bound)
    return replace(found, reason=found.reason + _MAY_STOP_SOONER * is_news)


def shift_verdict(study: ProcessBand, scheme: Scheme, moment: Expr) -> Judgement:
    near, alone = study.near, study.near.judgement(scheme, moment)
    master = alone.exponent
    if not isinstance(master, Master):
        raise UnsupportedError(f"No one shift stands for {scheme} here. Give one, or use mixture.")
    if master.shift is NO_SHIFT:
        return replace(study.judgement(Plain(), moment), parameter=alone.parameter)

    def path(times: Array) -> Array:
        return near.sign * master.shift.values(times)

    if not study.is_rare:
        conclusion = Conclusion(None, "The criterion for a shift needs a rare event. Use plain.")
        plan = partial(process_plans.shift_plan, study, path)
        return conclude(study, moment, conclusion, plan, [alone.parameter])
    opposite = master.shift.scaled(sympy.S.NegativeOne)
    masters = Masters(master, FarMaster(study.sides[1].study, opposite, moment, master.bound))
    conclusion = _conclusion(study, alone, masters)
    if scheme == Linear() and conclusion.is_efficient is False:
        reason = " That is for the best slope for one boundary, and no other is efficient either."
        conclusion = Conclusion(False, conclusion.reason + reason, witness=conclusion.witness)
    witness = next((to_float(t) for t in conclusion.witness if not t.is_infinite), 0.0)
    plan = partial(process_plans.shift_plan, study, path, witness=witness)
    minima = [(near.sign, m) for m in alone.minima] + [
        (-near.sign, m) for m in masters.least.minima
    ]
    aims = [
        (s, t)
        for s, m in minima
        if m.value.is_finite is not False and 0 < (t := to_float(m.point[0])) < np.inf
    ]
    found = conclude(study, moment, conclusion, plan, [alone.parameter])
    is_known = found.moment_rate not in (None, -oo) and not found.is_lower_bound
    probe = partial(process_plans.brownian_probe, study, path, aims, witness=witness)
    formula = Step("far_master_function", "master function, far side", rounded(masters.far.formula))
    return replace(
        found,
        probe=probe if is_known and aims and study.is_brownian else None,
        steps=(*alone.steps, *[formula] * (masters.far.study.rate != oo)),
        separation=study.next_above(found.moment_rate or oo, (m.value for _, m in minima)),
        minima=[m for _, m in minima],
        exponent=masters,
    )


def plain_verdict(study: ProcessBand, scheme: Plain, moment: Expr) -> Judgement:
    plan = partial(process_plans.shift_plan, study, np.zeros_like)
    conclusion = theorems.plain_monte_carlo(study.rate)
    return conclude(study, moment, conclusion, plan, [], study.first_point)


def mixture_verdict(study: ProcessBand, scheme: TwistMixture, moment: Expr) -> Judgement:
    alone = study.near.judgement(scheme, moment)
    if not study.is_rare:
        return study.judgement(Plain(), moment)
    conclusion = theorems.mixture_over_times(is_sequential=study.is_brownian)
    plan = partial(process_plans.mixture_plan, study)
    return conclude(study, moment, conclusion, plan, [], alone.witness)


VERDICTS: Verdicts = {
    Plain: plain_verdict,
    Twist: shift_verdict,
    Sequential: shift_verdict,
    Linear: shift_verdict,
    TwistMixture: mixture_verdict,
    Shift: shift_verdict,
}
