"""The sum of n states of a linear autoregression, tilted as a whole.

The innovation j steps before the end enters the sum with the share (1 − aʲ)/(1 − a). Twisting each
by θ times its share tilts the sum exactly, so the weight has no factor from the last state.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, order, to_float
from lda.calculus.arithmetic.floats import Array
from lda.errors import InputError
from lda.models.autoregression.innovations import STATE
from lda.models.core.increments import State
from lda.models.core.law import Law
from lda.models.variates.sampling import Frame, Sampler

_MOST_SHARES = 10**6
_OWN_TWISTS = 30
"""Further from the end, neighbouring innovations share one twist and so one sampler."""
_NEGLIGIBLE_POWER = 1e-4
"""Where aʲ is smaller, an innovation takes the long-run twist. Its weight stays exact."""
_SMALLEST_FACTOR = 1e-9
"""A twist below this multiple of θ counts as no twist."""


@dataclass(frozen=True, eq=False)
class LinearSum:
    slope: Expr
    intercept: Expr
    noise: Law
    observation: Law
    start: Expr
    count: int

    @cached_property
    def powers(self) -> Array:
        """aʲ for the last innovations, until it falls below the precision of a float."""
        slope = to_float(self.slope)
        late = min(self.count, math.ceil(-40 / math.log(max(abs(slope), 1e-20))))
        if late > _MOST_SHARES:
            raise InputError(f"Noise lasts past the limit of {_MOST_SHARES} steps. Lower n.")
        return np.asarray(slope ** np.arange(1, late + 1), dtype=float)

    @cached_property
    def shares(self) -> list[Expr]:
        """The twist of each late innovation per unit of θ, rounded so that few are distinct."""
        slope, found = to_float(self.slope), []
        for j, power in enumerate(self.powers.tolist(), start=1):
            if j > _OWN_TWISTS:
                rounded = math.ceil(1.1 ** math.ceil(math.log(j, 1.1)))
                power = slope ** (rounded + (rounded - j) % 2)
            near = (
                sympy.Rational(round(power * 2**24), 2**24)
                if abs(power) > _NEGLIGIBLE_POWER
                else ZERO
            )
            found.append((1 - (self.slope if j == 1 else near)) / (1 - self.slope))
        return found

    @cached_property
    def _share_counts(self) -> Counter[Expr]:
        return Counter(self.shares) + Counter({1 / (1 - self.slope): self.count - len(self.shares)})

    @cached_property
    def _power_sum(self) -> Expr:
        """The sum of aʲ over all the steps."""
        last = sympy.Rational(to_float(self.slope) ** self.count)
        return self.slope * (1 - last) / (1 - self.slope)

    def _sum_if(self, innovation: Expr) -> Expr:
        """The sum of the states if every innovation has this value."""
        rest = (self.intercept + innovation) / (1 - self.slope)
        return self.count * rest + (self.start - rest) * self._power_sum

    def _excess(self, theta: Expr, target: Expr) -> float:
        """How far the mean of the tilted sum lies above a target."""
        mean, twists = self.noise.mean, [theta * share for share in self._share_counts]
        inside = self.observation.domain.surrounds(theta)
        if not (inside and all(map(self.noise.domain.surrounds, twists))):
            return math.inf * to_float(theta)
        pairs = zip(self._share_counts.items(), twists, strict=True)
        moved = sum(to_float(k * g * (self.noise.mean_at(t) - mean)) for (g, k), t in pairs)
        seen = self.count * self.observation.mean_at(theta)
        return moved + to_float(self._sum_if(mean) + seen - target)

    def twist_for(self, theta: Expr, mean: Expr) -> Expr:
        """The twist, θ + O(1/n), under which these n steps average what θ gives in the long run."""
        from scipy.optimize import brentq

        side, target = order(theta, ZERO), self.count * mean
        if not side or mean.is_infinite or not self.noise.domain.surrounds(ZERO):
            return theta

        def excess(factor: float) -> float:
            found = side * self._excess(theta * sympy.Rational(factor), target)
            return math.asinh(min(found, 1e300))

        if excess(_SMALLEST_FACTOR) >= 0:  # The untwisted sum already reaches the target.
            return ZERO
        high = next((2.0**k for k in range(24) if excess(2.0**k) > 0), None)
        if high is None:
            return theta
        tolerance = min(1e-3, 0.01 / math.sqrt(self.count))
        low = high / 2 if high > 1 else _SMALLEST_FACTOR
        factor = brentq(excess, low, high, xtol=1e-12, rtol=tolerance)
        while excess(factor) > 600:  # Just outside the domain.
            factor *= 1 - tolerance
        return theta * sympy.Rational(factor)

    def stepper(
        self, theta: Expr, label: Expr, cgf: Expr, observed: Law, frame: Frame
    ) -> TiltedSum:
        """Tilted by θ, with the density stated against exp(label·Sₙ − n·cgf)."""
        own, seen = (Frame(law.origin, frame.unit) for law in (self.noise, self.observation))
        gain = 1 / (1 - self.slope)
        draws = {
            g: (self.noise.twisted(theta * g).sampler((own,)), to_float(theta * g * frame.unit))
            for g in self._share_counts
        }
        masses = sum(
            k * to_float(self.noise.cgf_at(theta * g) - theta * g * own.origin)
            for g, k in self._share_counts.items()
        )
        baseline = self._sum_if(own.origin)
        observed_cgf = self.observation.cgf_at(theta) - (theta - label) * seen.origin
        gains = (1 - self.powers) * to_float(gain)
        late = [(*draws[g], exact, 1) for g, exact in zip(self.shares, gains.tolist(), strict=True)]
        early = self.count - len(late)
        return TiltedSum(
            [*late, (*draws[gain], to_float(gain), early)] if early else late,
            to_float(label * frame.unit),
            to_float((theta - label) * frame.unit),
            to_float(self.count * (cgf - observed_cgf) - label * baseline) - masses,
            to_float((baseline + self.count * (seen.origin - frame.origin)) / frame.unit),
            observed.sampler((seen,)),
        )


@dataclass(frozen=True)
class TiltedSum:
    """A stepper that takes all its steps at once. The position is 0 before them, and 1 after."""

    innovations: Sequence[tuple[Sampler, float, float, int]]
    """A sampler, its twist, its share of the sum, and how many innovations it draws."""
    theta: float
    surplus: float
    """How much more than θ the observations are twisted by."""
    log_normaliser: float
    """n·Λ(θ) less the logarithm of E exp(θ·Sₙ)."""
    shift: float
    observations: Sampler

    def start(self, rng: Generator, size: int) -> State:
        return np.zeros(size, dtype=STATE)

    def advance(self, rng: Generator, state: State, count: int) -> tuple[State, Array]:
        last, sums = state.copy(), self.observations(rng, count, len(state))
        last["position"], last["correction"] = 1, self.surplus * sums[0]
        for sampler, twist, share, number in self.innovations:
            drawn = sampler(rng, number, len(state))
            sums += share * drawn
            last["correction"] += (twist - self.theta * share) * drawn[0]
        return last, sums + self.shift

    def potential(self, state: State) -> Array:
        found: Array = self.log_normaliser * state["position"] + state["correction"]
        return found

    def cost(self, count: float) -> float:
        innovations = sum(1 + sampler.cost(number) for sampler, _, _, number in self.innovations)
        return innovations + self.observations.cost(count)
