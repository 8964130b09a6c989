"""Twists that depend on the sum so far: the scheme that a user writes, and the plan that is run.

A step whose twist is not a number, or is not inside the domain of Λ, is drawn untwisted. That is
part of what the scheme means, for the verdict as for the simulation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import as_list, expression
from lda.calculus.formulas.printing import notation
from lda.calculus.infimum import Point
from lda.errors import InputError
from lda.models.core.cumulant import coordinates
from lda.models.laws.vectors import MOST_COORDINATES
from lda.problems.mean import SampleMean
from lda.problems.plans import Plan
from lda.problems.problem import in_variables
from lda.problems.schemes import Parsed, Scheme, Twist

T = symbol("t")

Feedback = Callable[[Array, Any], Array]
"""The twists (coordinate, path) at sums over n and a time, all in the law's frames."""


class Rule(Protocol):
    """A control as data that can be sent to another process."""

    def feedback(self, problem: SampleMean) -> Feedback: ...


def _units(problem: SampleMean) -> Array:
    return np.array([[to_float(frame.unit)] for frame in problem.law.frames])


@dataclass(frozen=True)
class Formula:
    """The twist of each coordinate, in the problem's variables and t."""

    theta: Point

    def centred(self, problem: SampleMean) -> list[Expr]:
        """With each variable standing for x − t · origin, so that a large mean cancels exactly."""
        frames = problem.law.frames
        moved = {x: x + T * f.origin for x, f in zip(problem.variables, frames, strict=True)}
        parts = [part.xreplace(moved) for part in self.theta]
        return list(map(sympy.expand_mul, parts)) if any(f.is_far for f in frames) else parts

    def feedback(self, problem: SampleMean) -> Feedback:
        function = FloatFunction(self.centred(problem), [*problem.variables, T])
        units = _units(problem)
        return lambda sums, time: units * np.array(function([*(units * sums), np.asarray(time)]))


@dataclass(frozen=True, repr=False)
class Function:
    """A user's function of (x, t)."""

    function: Callable[[Array, float], Any]

    def __repr__(self) -> str:
        return f"<{getattr(self.function, '__name__', 'function').strip('<>')}>"

    def _twists(self, x: Array, time: float) -> Array:
        try:
            found = self.function(x[0] if len(x) == 1 else x, time)
            rows = zip([found] if len(x) == 1 else found, x, strict=True)
            return np.array([np.broadcast_to(row, like.shape) for row, like in rows], dtype=float)
        except Exception as fault:
            shape = "(paths,)" if len(x) == 1 else f"({len(x)}, paths)"
            raise InputError(
                f"The control {self} failed: {fault!r}. It is called with an array x of shape "
                f"{shape} and a number t, and must return twists of that shape. Use NumPy's "
                "functions, and np.where in place of if."
            ) from fault

    def feedback(self, problem: SampleMean) -> Feedback:
        origins = np.array([[to_float(frame.origin)] for frame in problem.law.frames])
        units = _units(problem)
        return lambda sums, time: units * self._twists(origins * time + units * sums, time)


def _theta(value: Any) -> Point | Function:
    if isinstance(value, Function):
        return value
    if callable(value) and not isinstance(value, sympy.Basic):
        return Function(value)
    items = tuple(expression(item, "A control") for item in as_list(value))
    if not items:
        raise InputError("The list in a control is empty. Give one formula for each coordinate.")
    return items


@dataclass(frozen=True)
class Control(Scheme):
    """Twist each step by θ(x, t), where x is the sum so far over n, and t = k/n.

    Give a formula, or a list of them in x1, x2, … for vectors. A Python function of an array x and
    a number t can be simulated, but not judged. With no argument it is the control −∇U of Dupuis
    and Wang (2002).

    >>> print(Control("1 + (t - x)/2"))
    control(t/2 - x/2 + 1)
    """

    name = "control"
    is_tabulated = False
    bound = frozenset({T, symbol("x"), *coordinates("x", MOST_COORDINATES)})
    theta: Parsed[Point | Function | None] = Parsed(_theta)

    def formula(self, problem: SampleMean) -> Formula | None:
        """The formula that was given, checked against the problem."""
        if not isinstance(self.theta, tuple):
            return None
        if len(self.theta) != (size := problem.law.dimension):
            wanted = "one formula in x" if size == 1 else f"a list of {size} formulas in x1, x2, …"
            raise InputError(
                f"A control of this law is {wanted} and t, but got {notation(self.theta)}."
            )
        return Formula(tuple(in_variables(part, problem.variables, ()) for part in self.theta))

    @property
    def as_twist(self) -> Twist | None:
        """The same scheme, if the control is a constant."""
        is_fixed = isinstance(self.theta, tuple) and not sympy.Tuple(*self.theta).has(*self.bound)
        return Twist(self.theta) if is_fixed else None


@dataclass(frozen=True, eq=False)
class Tracking:
    """In the law's frames, the twists of a path's segments, with linear feedback towards it."""

    starts: Array
    positions: Array
    """As the fields below, with the segment first."""
    velocities: Array
    twists: Array
    gains: Array

    def feedback(self, problem: SampleMean) -> Feedback:
        def at(sums: Array, time: float) -> Array:
            k = int(self.starts.searchsorted(time, "right")) - 1
            position = self.positions[k] + (time - self.starts[k]) * self.velocities[k]
            return np.asarray(self.twists[k, :, None] - self.gains[k] @ (sums - position[:, None]))

        return at


@dataclass(frozen=True, eq=False)
class Cheapest:
    """−∇U on the line, in the law's frame: the twist whose mean leads straight to the nearest point
    of the region, below or above, whichever costs less. It is 0 where the mean leads into it.
    """

    ends: Array
    """Of the region's intervals, rising."""
    mean: float
    means: Array
    """With `twists` and `costs`, a table of Λ′, θ and Λ*."""
    twists: Array = field(repr=False)
    costs: Array = field(repr=False)

    def feedback(self, problem: SampleMean) -> Feedback:
        ends = np.concatenate([[-np.inf], self.ends, [np.inf]])

        def at(sums: Array, time: float) -> Array:
            place = self.ends.searchsorted(sums[0] + (1 - time) * self.mean, "right")
            speeds = (ends[np.array([place, place + 1])] - sums) / (1 - time)
            costs = np.where(np.isinf(speeds), np.inf, np.interp(speeds, self.means, self.costs))
            speed = np.where(costs[0] < costs[1], *speeds)
            return np.where(place % 2, 0.0, np.interp(speed, self.means, self.twists))[None]

        return at


@dataclass(frozen=True, eq=False)
class Steered(Plan):
    """Draw step by step, each under the twist that the rule gives."""

    rule: Rule
