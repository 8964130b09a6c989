"""Verdicts for the shifts of a Gaussian process, and for the mixture over crossing times.

Propositions and equations are those of Baldi and Pacchiarotti (2006).
"""

from dataclasses import replace
from functools import partial

import numpy as np
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import HALF, ZERO, compare, is_zero, order, ties, to_float
from lda.calculus.arithmetic.implicit import ImplicitFunction, Measured, variables
from lda.calculus.formulas.building import substitute
from lda.calculus.univariate.local_minima import limit_at
from lda.calculus.univariate.power_sums import closed_at, inert
from lda.errors import InputError, UnsupportedError
from lda.models.gaussian.processes import S, T
from lda.problems.schemes import Plain, Sequential, Twist, TwistMixture
from lda.problems.shifts import T_STAR, Shift
from lda.theory import theorems
from lda.theory.efficiency import Judgement, Step
from lda.theory.given import require_shape
from lda.theory.judge import Conclusion, conclude, reconciled
from lda.theory.processes import translations
from lda.theory.processes.earlier import allowing_for_earlier
from lda.theory.processes.formulas import rounded
from lda.theory.processes.grids import mixture_plan, probe_plan, shift_plan
from lda.theory.processes.master import Master
from lda.theory.processes.study import ProcessStudy
from lda.theory.processes.translations import NO_SHIFT, Leg, Translation

_TIE = 1e-150
"""Two numbers tie only if they agree to 512 bits, which is closer than this."""


def fails_just_before(study: ProcessStudy, time: Expr) -> Conclusion | None:
    """Proposition 6.1, at a most likely time that the boundary approaches without a jump."""
    if study.process.hurst in (None, HALF):
        return None
    piece = next(p for p in study.pieces if ties(time, p.high) or order(time, p.high) < 0)
    value, slope, bend = (limit_at(piece.score.diff(T, k), T, time, -1) for k in range(3))
    is_continuous = ties(value, study.minimum.value)
    return theorems.fractional_path(study.process.hurst, slope, bend) if is_continuous else None


def _anchored(study: ProcessStudy, shift: Translation) -> Translation:
    """Note it if algebra shows that a user's shift begins as the most likely path."""
    if shift.anchor is not None or not study.is_rare or study.times[0] == 0:
        return shift
    time, first = study.times[0], shift.legs[0]
    if first.path.has(ImplicitFunction) or not (
        ties(first.high, time) or order(first.high, time) > 0
    ):
        return shift
    shape = study.process.ordered.xreplace({S: T, T: time})
    differences = [first.path - a * shape for a in (study.amplitude(time), study.twist[0])]
    is_close = ties(differences[0].xreplace({T: inert(time * 3 / 7, differences[0])}), ZERO)
    return replace(shift, anchor=time) if is_close and any(map(is_zero, differences)) else shift


def judge_shift(
    study: ProcessStudy, shift: Translation, moment: Expr, parameter: tuple[Expr, ...] = ()
) -> Judgement:
    """The r-th moment decays at least at the infimum of the master function."""
    if study.rate == oo or (study.is_certain and study.time == 0):
        return study.judgement(Plain(), moment)
    master = Master(study, _anchored(study, shift), moment)
    infimum = master.infimum()
    value, time, anchor = infimum.value, infimum.minimisers[0].at, master.shift.anchor
    computed = theorems.master_function_criterion(infimum, master.bound)
    theorem = None if anchor is None else fails_just_before(study, anchor)
    if computed.is_efficient is False:
        conclusion = allowing_for_earlier(master, infimum, computed, theorem)
    elif (conclusion := reconciled(theorem, computed)).is_efficient is False:
        # The gap is too small for any digit that was tried.
        conclusion = replace(conclusion, moment_rate=value - Measured(0, _TIE * to_float(value)))
    if conclusion.is_efficient and computed.is_efficient is False:
        time = study.times[0]
    witness = 0.0 if time.is_infinite or value == -oo else to_float(time)
    plan = partial(shift_plan, study, shift.values, witness=witness)
    return replace(
        conclude(study, moment, conclusion, plan, [parameter]),
        probe=None if value == -oo else partial(probe_plan, study, shift.values, witness=witness),
        witness=(closed_at(T, T, time),),
        steps=(
            Step("shift", "shift γ(t)", rounded(master.shift.path)),
            Step("master_function", "master function", rounded(master.formula)),
        ),
        separation=study.separation_of(infimum),
        exponent=master,
    )


def plain_verdict(study: ProcessStudy, scheme: Plain, moment: Expr) -> Judgement:
    conclusion = theorems.plain_monte_carlo(study.rate)
    plan, witness = partial(shift_plan, study, np.zeros_like), study.first_point
    return replace(
        conclude(study, moment, conclusion, plan, [], witness),
        probe=None if conclusion.is_efficient else partial(probe_plan, study, np.zeros_like),
        exponent=Master(study, NO_SHIFT, moment),
    )


def most_likely_shift(study: ProcessStudy, time: Expr) -> Translation:
    return translations.towards(study.process, time).scaled(study.amplitude(time), time)


def _given(scheme: Twist | Sequential) -> Expr | None:
    if scheme.theta is None:
        return None
    require_shape(scheme.theta, 1, finite=True)
    return scheme.theta[0]


def _require_rare(study: ProcessStudy) -> Expr:
    if not study.is_rare:
        raise UnsupportedError(
            "This shift starts from the most likely time, but the event is not rare. Use plain."
        )
    return study.times[0]


def twist_verdict(study: ProcessStudy, scheme: Twist, moment: Expr) -> Judgement:
    """The shift θ·K(t*, ·), by default the most likely path."""
    theta = _given(scheme)
    if not study.is_rare and not theta:
        return replace(study.judgement(Plain(), moment), parameter=study.twist)
    time = _require_rare(study)
    if theta is None or compare(theta, study.twist[0]) == 0:
        return judge_shift(study, most_likely_shift(study, time), moment, study.twist)
    return judge_shift(
        study, translations.towards(study.process, time).scaled(theta), moment, (theta,)
    )


def sequential_verdict(study: ProcessStudy, scheme: Sequential, moment: Expr) -> Judgement:
    """Brownian motion with the drift a* throughout: section 5."""
    if study.diffusivity is None:
        raise UnsupportedError(
            "The scheme sequential needs independent increments, which only Brownian motion has. "
            "Use linear for a constant drift, or mixture."
        )
    theta = _given(scheme)
    if not study.is_rare and not theta:
        return replace(study.judgement(Plain(), moment), parameter=study.twist)
    unit = Translation([Leg(oo, study.variance, study.variance)])
    if theta is None or (study.is_rare and compare(theta, study.twist[0]) == 0):
        time = study.times[0]
        return judge_shift(study, unit.scaled(study.amplitude(time), time), moment, study.twist)
    return judge_shift(study, unit.scaled(theta), moment, (theta,))


def shift_verdict(study: ProcessStudy, scheme: Shift, moment: Expr) -> Judgement:
    given = next(f for f in (scheme.path, scheme.integrand, scheme.after) if f is not None)
    for name in sorted(symbol.name for symbol in variables(given) - {T, T_STAR}):
        raise InputError(f"{name} in the shift has no value. Give one, as in --set {name}=1.")
    if given.has(T_STAR):
        given = substitute(given, {T_STAR: _require_rare(study)})
    if scheme.path is not None:
        shift = translations.along(study.process, given, study.horizon)
    elif scheme.integrand is not None:
        shift = translations.integrated(study.process, given, ZERO, study.horizon)
    else:
        shift = most_likely_shift(study, time := _require_rare(study))
        if not ties(time, study.horizon):
            later = translations.integrated(study.process, given, time, study.horizon)
            shift = translations.continued(shift, later)
    return judge_shift(study, shift, moment)


def mixture_verdict(study: ProcessStudy, scheme: TwistMixture, moment: Expr) -> Judgement:
    if scheme.twists or scheme.times:
        raise UnsupportedError(
            "For a process, the mixture is over all crossing times. Write mixture, with no list."
        )
    if not study.is_rare:
        return study.judgement(Plain(), moment)
    conclusion = theorems.mixture_over_times(is_sequential=study.process.is_brownian)
    return conclude(study, moment, conclusion, partial(mixture_plan, study), [], study.points[0])
