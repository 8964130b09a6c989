"""The event that a walk or a process crosses a boundary."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Unpack

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import order, to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.building import power
from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import brief, notation
from lda.errors import InputError
from lda.models.catalogue import as_model
from lda.models.core.increments import Increments
from lda.models.gaussian.processes import Process, T
from lda.problems.keys import Keys
from lda.problems.problem import Common, Problem, positive, with_statistic
from lda.problems.reflection import negated

__all__ = ["Crossing", "T"]
_WRONG_SIDE = {
    1: "The boundary starts below 0, so the path is above it from the start. For a boundary that "
    "is met from above, give it as lower.",
    -1: "lower starts above 0, so the path is below it from the start. The path starts at 0: give "
    "lower as a distance from there, or as boundary if it is to be met from below.",
}


class Crossing(Problem):
    """A walk has Sₖ/n ≥ e(k/n), or a process has Xₜ/√n ≥ e(t), at some time up to the horizon.

    >>> Crossing("Normal(0, 1)", "1 + t").event
    'Sₖ/n ≥ t + 1 at some t = k/n ≤ 1'

    `lower` is a boundary that is met from above. With both, the event is meeting either.

    >>> Crossing("Normal(0, 1)", 1, lower=-2).event
    'Sₖ/n ≥ 1 or Sₖ/n ≤ -2 at some t = k/n ≤ 1'

    For ruin, `level` is the capital B in the event that Xₜ ≥ B + c·t^α at some time. Write the
    boundary as c·t^α or 1 + c·t^α; n is then B^(2 − 2H/α), or B itself for a walk.

    >>> Crossing("FractionalBrownianMotion(0.75)", "2*t", "inf", level=100).n
    10
    """

    keys = Keys(
        "boundary",
        optional=("law", "process", "horizon", "statistic", "level"),
        alternatives=("lower",),
    )
    variables = (T,)

    def __init__(
        self,
        law: object = None,
        boundary: object = None,
        horizon: object = 1,
        *,
        lower: object = None,
        process: object = None,
        statistic: object = None,
        level: object = None,
        **common: Unpack[Common],
    ) -> None:
        super().__init__(**common)
        if (law is None) == (process is None) or (boundary is None and lower is None):
            raise InputError("A crossing needs a boundary or lower, and either a law or a process.")
        model = with_statistic(as_model(process if law is None else law), statistic)
        if isinstance(model, Increments) and model.dimension > 1:
            raise InputError(f"A walk that crosses a boundary is scalar, but {model} is a vector.")
        self.is_walk = isinstance(model, Increments)
        self.model = self._state("law" if self.is_walk else "process", model)
        self.boundary: Expr = sympy.oo
        self.lower: Expr | None = None
        if boundary is not None:
            self.boundary = self._state("boundary", expression(boundary, "The boundary"))
        if lower is not None:
            self.lower = self._state("lower", expression(lower, "The lower boundary"))
        self.horizon: Expr = self._state("horizon", expression(horizon, "The horizon"))
        if self.horizon.has(T) or (not variables(self.horizon) and order(self.horizon, 0 * T) <= 0):
            raise InputError(f'The horizon must be positive or "inf", not {brief(self.horizon)}.')
        self.level: Expr | None = None
        if level is not None:
            self._set_level(self._state("level", expression(level, "The level")))
        self._finish()
        if isinstance(self.model, Process) and not (self.model.symbols or variables(self.horizon)):
            self.model.require_covariance(self.horizon)

    def _set_level(self, level: Expr) -> None:
        """Rescale time by B^(1/α), which self-similarity allows (Baldi and Pacchiarotti, (7.2))."""
        if self.lower is not None:
            raise InputError("A level scales an upper boundary alone. With lower, give n instead.")
        if self.n is not None:
            raise InputError("The level sets n, so give either level or n, not both.")
        if not self.horizon.is_infinite:
            raise InputError('A level is for ruin. Set horizon = "inf", or give n instead.')
        start, growth = self.boundary.as_independent(T, as_Add=True)
        exponent = sympy.S.One if growth == 0 else sympy.powsimp(T * growth.diff(T) / growth)
        if start not in (0, 1) or exponent.has(T) or (self.is_walk and exponent != 1):
            form = "c*t" if self.is_walk else "c*t**alpha"
            raise InputError(
                f"With a level, the boundary must be {form} or 1 + {form}, not "
                f"{notation(self.boundary)}. Rewrite it, or give n instead."
            )
        self.level, self.boundary = level, 1 + growth
        speed = sympy.S.One if self.is_walk else self._speed_exponent(exponent)
        if not variables(level + speed):
            self.n = power(positive(level, "The level"), speed)

    def _speed_exponent(self, alpha: Expr) -> Expr:
        hurst = getattr(self.model, "hurst", None)
        if hurst is None:
            raise InputError(
                "A level needs a self-similar process: BrownianMotion or FractionalBrownianMotion. "
                "Give n instead."
            )
        if not self.boundary.has(T) or (not variables(alpha - hurst) and order(alpha, hurst) <= 0):
            raise InputError(
                f"Ruin is certain at every level unless the boundary grows faster than "
                f"t**{brief(hurst)}. Give a steeper boundary."
            )
        return 2 - 2 * hurst / alpha

    @property
    def boundaries(self) -> dict[int, Expr]:
        """Those that it states: the upper one under the sign 1, and the lower one under −1."""
        if self.lower is None:
            return {1: self.boundary}
        return ({1: self.boundary} if "boundary" in self._stated else {}) | {-1: self.lower}

    @cached_property
    def sides(self) -> dict[int, Crossing]:
        """Each boundary alone, as the upper boundary of the path times its sign."""
        if self.lower is None:
            return {1: self}
        common: Common = {"assume": None if self.assume == sympy.true else self.assume, "n": self.n}
        return {
            sign: Crossing(
                self.model if sign > 0 else negated(self.model), sign * e, self.horizon, **common
            )
            for sign, e in self.boundaries.items()
        }

    @property
    def cautions(self) -> list[str]:
        """A boundary that starts on the wrong side of the path was likely meant as the other."""
        starts = {
            sign: FloatFunction([e], [T])([np.zeros(1)])[0]
            for sign, e in self.boundaries.items()
            if variables(e) <= {T}
        }
        return [_WRONG_SIDE[sign] for sign, start in starts.items() if sign * start < 0]

    def heights(self, times: Array, lower_side: bool = True) -> Array:
        """In floats, and ∞ where undefined. At a jump, a continuous path meets the lower side."""
        sides = np.array([1 - 1e-14, 1, 1 + 1e-14] if lower_side else [1])
        around = np.minimum(np.multiply.outer(sides, times), to_float(self.horizon))
        lowest = np.fmin.reduce(FloatFunction([self.boundary], [T])([around])[0])
        return np.where(np.isnan(lowest), np.inf, lowest)

    def _keys(self) -> dict[str, Any]:
        keys = super()._keys()
        return {k: v for k, v in keys.items() if k != "n" or self.level is None}

    @property
    def event(self) -> str:
        path, time = ("Sₖ/n", "t = k/n") if self.is_walk else ("Xₜ/√n", "t")
        until = "" if self.horizon.is_infinite else f" ≤ {notation(self.horizon)}"
        if self.level is not None and not self.is_walk:
            return f"Xₜ ≥ {notation(self.level + self.boundary - 1)} at some t"
        met = (f"{path} {'≥' if s > 0 else '≤'} {notation(e)}" for s, e in self.boundaries.items())
        return f"{' or '.join(met)} at some {time}{until}"
