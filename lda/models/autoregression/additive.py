"""Increments driven by a chain on the line (Chan and Lai 2011, Example 5)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from sympy import Expr, exp

from lda.calculus.arithmetic.constants import ZERO, order, to_float
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import notation
from lda.calculus.integration.piece import X
from lda.errors import InputError, UnsupportedError
from lda.models.autoregression.innovations import AutoregressiveStepper
from lda.models.autoregression.linear_sums import LinearSum
from lda.models.autoregression.mean_function import MeanFunction
from lda.models.autoregression.states import LinearStates, NonlinearStates
from lda.models.core.dependent import Dependent
from lda.models.core.increments import Quantity, State, Stepper, SumStepper
from lda.models.core.law import Law, as_law, read, scalar_law
from lda.models.core.model import Value
from lda.models.core.support import Support, extended_sum
from lda.models.variates.sampling import Frame, Frames


class Autoregression(Dependent):
    """The chain X′ = m(X) + noise, from X₀ = start. Each increment is X′ + observation.

    >>> Autoregression("x/2", noise="Normal(0, 1)").cgf
    2*theta**2
    """

    _bound = frozenset({X})

    def __init__(
        self, m: Value, noise: object = None, observation: object = 0, start: Value = 0
    ) -> None:
        if noise is None:
            raise InputError('Give the noise, as in Autoregression("x/2", noise=Normal(0, 1)).')
        formula = expression(m, "m of Autoregression")
        self.noise = scalar_law(read(noise), "noise of an Autoregression")
        self.observation = scalar_law(read(observation), "observation of an Autoregression")
        if not formula.has(X) and any(s.name in ("X", "y", "t") for s in variables(formula)):
            raise InputError(f"m is a formula in x, which {notation(formula)} does not mention.")
        self._arguments.update(m=formula, noise=self.noise, observation=self.observation)
        self.start = self._parameter("start", start)
        self.mean_function = MeanFunction(formula)
        if self.mean_function.line and variables(self.mean_function.line[0]):
            slope = self.mean_function.line[0]
            self._constraints += [slope > -1, slope < 1]
        elif self.mean_function.line or variables(formula) <= {X}:
            self.mean_function.require_stable()

    def __repr__(self) -> str:
        plain = not self.observation.symbols and self.observation == as_law(0)
        observed = "" if plain else f", observation={self.observation}"
        m, start = notation(self.mean_function.formula), notation(self.start)
        return f'Autoregression("{m}", noise={self.noise}{observed}, start={start})'

    @cached_property
    def states(self) -> LinearStates | NonlinearStates:
        """The sum of the states, without the observations."""
        if self.mean_function.line:
            return LinearStates(self.mean_function, self.noise, self.start)
        if self.symbols - self.observation.symbols:
            raise UnsupportedError(
                "Λ of an autoregression has a closed form only if m is linear, so the parameters "
                f"of {self} cannot stay symbolic. Give them values, or use sweep."
            )
        return NonlinearStates(self.mean_function, self.noise, self.start)

    def _cgf(self) -> Expr:
        return self.states.cgf + self.observation.cgf

    def _domain(self) -> Interval:
        return self.states.domain & self.observation.domain

    def _support(self) -> Support:
        return replace(self.states.support + self.observation.support, atoms=None, discrete=False)

    def _moments(self) -> tuple[Expr, Expr]:
        own, seen = self.states.moments(), self.observation
        return extended_sum(own[0], seen.mean), extended_sum(own[1], seen.variance)

    def _edge_mean(self, side: int) -> Expr:
        end = self.domain.end(side)
        return extended_sum(self.states.mean_at(end), self.observation.mean_at(end))

    def overshoot(self, side: int) -> Expr:
        return ZERO if self.support.end(side).is_infinite else self.states.overshoot(side)

    def has_regular_end(self, side: int) -> bool:
        return bool(self.support.end(side).is_infinite)

    def relaxation_time(self, theta: Sequence[Expr]) -> float:
        """The steps that an innovation lasts, scaled up if the start is far from the mean."""
        if theta[0].is_infinite or not any(theta):
            return 1.0
        mean, variance = self.states.moments()
        lasting = max(1 / (1 - abs(to_float(a))) for a in self.mean_function.slopes.values())
        if not variance.is_infinite and variance != 0:
            lasting = max(lasting, math.sqrt(to_float(variance / self.noise.variance)))
        twisted = to_float(self.states.mean_at(theta[0]))
        shift = abs(twisted - to_float(mean))
        return lasting * max(1, abs(twisted - to_float(self.start)) / shift if shift else 1)

    def _log_end_moment(self, theta: Sequence[Expr], power: int) -> float | None:
        return self.states.log_end_moment(theta[0], power)

    def end_state_caveat(
        self, theta: Sequence[Expr], optimal: Sequence[Expr], moment: Expr
    ) -> str | None:
        """The weight has the unbounded factor 1/r(Xₙ), so a late innovation can dominate.

        With φ = `optimal`, the moment on φ's half-space is at most its exponential rate times
        E[exp(φ·Sₙ − nΛ(φ)) · r(Xₙ)^(1 − moment)]. That is bounded if each innovation's total
        coefficient in the exponent lies inside the domain of the noise.
        """
        for side in (-1, 1):
            end, whole = self.noise.domain.end(side), self.mean_function.gain(side)
            for part in [] if end.is_infinite else self.mean_function.partial_gains(side):
                coefficient = optimal[0] * part - (moment - 1) * theta[0] * (whole - part)
                if order(coefficient, ZERO) and side * order(coefficient, end) >= 0:
                    return (
                        "The weight has the factor 1/r(Xₙ), and with tails as long as those of "
                        f"{self.noise}, one late innovation may make it dominate the moment. The "
                        "theorem needs that factor to have a bounded moment, which does not hold."
                    )
        return None

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        noise_twist = [theta[0] * self.mean_function.gain(1)]
        own = [] if self.tilts_whole_sums else super().cautions(theta)
        return [*self.noise.cautions(noise_twist), *self.observation.cautions(theta), *own]

    def remarks(self) -> list[str]:
        return self.states.remarks()

    def twisted_quantities(self, theta: Sequence[Expr]) -> list[Quantity]:
        if not self.mean_function.line or theta[0].is_infinite:
            return []
        slope = self.mean_function.line[0]
        return [
            ("eigenfunction", "eigenfunction r(x)", exp(theta[0] * slope * X / (1 - slope))),
            ("noise_twist", "twist of the noise", theta[0] / (1 - slope)),
        ]

    def twisted(self, theta: object) -> Autoregression:
        """For a linear m = a·x + c, the same chain with its noise twisted by θ/(1 − a).

        >>> Autoregression("x/2", noise="Normal(0, 1)").twisted(1)
        Autoregression("x/2", noise=Normal(mu=2, sigma=1), start=0)
        """
        if not self.mean_function.line:
            raise UnsupportedError(
                "Unless m is linear, the twisted noise depends on the state, so the twisted chain "
                "is not an autoregression. Use estimate to sample it."
            )
        (point,) = self._finite_twist(theta)
        noise = self.noise.twisted(point * self.mean_function.gain(1))
        return Autoregression(self.mean_function.formula, noise, self._observed(point), self.start)

    def position(self, state: State) -> State:
        frame = self.states.frame
        found: State = to_float(frame.origin) + to_float(frame.unit) * state["position"]
        return found

    def _observed(self, theta: Expr) -> Law:
        constant = len(getattr(self.observation, "atoms", ())) == 1
        return self.observation if constant else self.observation.twisted(theta)

    @property
    def tilts_whole_sums(self) -> bool:
        return self.mean_function.line is not None

    def sum_stepper(self, theta: Sequence[Expr], count: int) -> tuple[Sequence[Expr], SumStepper]:
        if self.mean_function.line is None:
            return super().sum_stepper(theta, count)
        (point,) = self._finite_twist(self.drawable(theta, count))
        whole = LinearSum(*self.mean_function.line, self.noise, self.observation, self.start, count)
        twist = whole.twist_for(point, self.mean_at(point))
        # A short sum has a wider domain than Λ, and then θ has to label the twist.
        label = twist if self.admits([twist]) else point
        tangent = twist, label, self.cgf_at(label)
        return [label], whole.stepper(*tangent, self._observed(twist), self.frames[0])

    def stepper(self, theta: Sequence[Expr], frames: Frames) -> Stepper:
        (point,), (frame,), states = self._finite_twist(theta), frames, self.states
        own = Frame(self.observation.origin, frame.unit)
        return AutoregressiveStepper(
            states.step,
            *states.twist(point),
            to_float(states.frame(self.start)),
            to_float(states.frame.unit / frame.unit),
            to_float(frame(states.frame.origin + own.origin)),
            self._observed(point).sampler((own,)),
        )
