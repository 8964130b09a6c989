"""The twists of a queue's plans, corrected where a chain's end states call for it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO
from lda.models.core.increments import EndStateCorrection, Increments
from lda.models.markov.additive import Markov
from lda.models.markov.end_state_correction import GeometricKilling
from lda.models.markov.reversal import stationary
from lda.models.markov.stepping import ChainStepper
from lda.problems.queue import Overflows
from lda.simulation.walks.experiments import StepTwist

_OFTEN = 0.5
"""A start that is favourable with more than this chance leaves too few paths with no memory."""
_LARGEST_LOG = 40


def _killed_once_twisted(model: Increments, theta: Expr, killing: GeometricKilling) -> StepTwist:
    """Its density is against the chain with no killing, and so infinite for a killed path."""
    if theta == 0:
        twist, survival, killed = StepTwist.of(model, theta, EndStateCorrection()), 0.0, 0.0
    else:
        twist = StepTwist.of(stationary(model), theta, killing)
        survival, killed = math.log1p(-1 / killing.rarity), math.inf
    assert isinstance(twist.stepper, ChainStepper)
    potentials = np.append(twist.stepper.potentials[: len(killing.initial)], killed)
    return StepTwist(
        replace(twist.stepper, potentials=potentials), twist.slope, twist.cgf - survival
    )


def _suits(killing: GeometricKilling, model: Markov, plan: Overflows) -> bool:
    """Whether to kill only during an overflow, which costs far less variance than over the run.

    A chain that seldom visits its favourable states must remember a visit, from step 0 on. But if
    it starts in one, that memory would hide the later overflows of a long window.
    """
    if killing.favourable is None:
        return True
    return bool(plan.extrapolation and model.initial[killing.favourable].sum() > _OFTEN)


def step_twists(
    model: Increments, plans: Sequence[Overflows]
) -> tuple[dict[Expr, StepTwist], EndStateCorrection]:
    used = {ZERO, *(theta for plan in plans for theta in (plan.before, plan.after))}
    used |= {theta for plan in plans if plan.switch for theta in plan.switch.twists}
    correction = EndStateCorrection()
    if (own := plans[-1].switch) and isinstance(model, Markov):
        thetas, settled = [(theta,) for theta in own.twists], stationary(model)
        short = settled.end_state_correction(thetas, own.span)
        if isinstance(short, GeometricKilling) and _suits(short, model, plans[-1]):
            killing = replace(short, favourable=None)
            twists = {theta: _killed_once_twisted(model, theta, killing) for theta in used}
            # With no memory, the end states are reached as much more seldom as the start is poor.
            poor = 0 if short.favourable is None else max(map(settled.log_shortfall, thetas))
            return twists, EndStateCorrection(short.rarity * math.exp(min(poor, _LARGEST_LOG)))
        correction = model.end_state_correction(thetas, plans[-1].steps)
    return {theta: StepTwist.of(model, theta, correction) for theta in used}, correction
