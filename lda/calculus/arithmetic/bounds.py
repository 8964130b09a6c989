"""Rigorous bounds on formulas over many boxes at once.

Ends are floats, and may be infinite. Arithmetic is rounded outward, and every other function is
enclosed by Arb at the ends. Arb's balls alone would not do: they cannot be half-infinite, and wide
ones grow quickly. The bounds cover the points where the formula is defined; both are nan where it
is nowhere defined.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic import balls
from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.constants import tight_ball
from lda.calculus.arithmetic.floats import Array, float_constant
from lda.calculus.arithmetic.tape import Tape, folded

Bounds = tuple[Array, Array]
INF = math.inf


def _outward(low: Any, high: Any) -> Bounds:
    return np.nextafter(low, -INF), np.nextafter(high, INF)


def _where(condition: Any, chosen: Any, otherwise: Any) -> Bounds:
    return np.where(condition, chosen[0], otherwise[0]), np.where(
        condition, chosen[1], otherwise[1]
    )


def add(a: Bounds, b: Bounds) -> Bounds:
    low, high = a[0] + b[0], a[1] + b[1]
    down, up = _outward(low, high)
    # A float sum that is zero is exact, which keeps x − 1 ≥ 0 certain on [1, 2].
    return np.where(low == 0, 0.0, down), np.where(high == 0, 0.0, up)


def multiply(a: Bounds, b: Bounds) -> Bounds:
    lows, highs = [], []
    for left in a:
        for right in b:
            vanishes = (left == 0) | (right == 0)
            down, up = _where(vanishes, (0.0, 0.0), _outward(left * right, left * right))
            positive = (left > 0) == (right > 0)  # An underflow keeps its sign.
            lows.append(np.where(positive, np.maximum(down, 0), down))
            highs.append(np.where(positive, up, np.minimum(up, 0)))
    product = functools.reduce(np.minimum, lows), functools.reduce(np.maximum, highs)
    return _where(np.isnan(a[0]) | np.isnan(b[0]), (math.nan, math.nan), product)


def _absolute(a: Bounds) -> Bounds:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _reciprocal(a: Bounds) -> Bounds:
    low, high = _outward(1 / a[1], 1 / a[0])
    low = np.where(a[0] >= 0, np.maximum(low, 0), np.where(a[1] >= 0, -INF, low))
    high = np.where(a[1] <= 0, np.minimum(high, 0), np.where(a[0] <= 0, INF, high))
    return low, high


def _integer_power(power: int, a: Bounds) -> Bounds:
    if power < 0:
        return _reciprocal(_integer_power(-power, a))
    if power == 1:
        return a
    if power % 2 == 0:
        low, high = _absolute(_integer_power(power // 2, a))
        low, high = _outward(low * low, high * high)
        return np.maximum(low, 0), high
    first, last = (multiply((end, end), _integer_power(power - 1, (end, end))) for end in a)
    return first[0], last[1]


def _ends(found: arb) -> tuple[float, float]:
    return (float(found.lower()), float(found.upper())) if found.is_finite() else (-INF, INF)


def _at_points(function: Callable[[arb], arb], points: Array) -> Bounds:
    """Arb's enclosure at each point; infinite where Arb has none."""
    distinct, index = np.unique(points, return_inverse=True)
    with precision(64):
        found = [function(arb(point)) for point in distinct.tolist()]
        ends = list(map(_ends, found))
    low, high = _outward(*np.array(ends).reshape(-1, 2).T)
    exact = np.array([b.is_zero() for b in found], dtype=bool)
    low, high = _where(exact, (0.0, 0.0), (low, high))
    return low[index].reshape(np.shape(points)), high[index].reshape(np.shape(points))


def _increasing(
    function: Callable[[arb], arb],
    domain: tuple[float, float] = (-INF, INF),
    image: tuple[float, float] = (-INF, INF),
    saturation: float = INF,
) -> Callable[[Bounds], Bounds]:
    """`saturation` is where the function has left the range of floats, or stopped changing."""

    def bound(a: Bounds) -> Bounds:
        outside = ~((a[1] >= domain[0]) & (a[0] <= domain[1]))
        low = _at_points(function, np.clip(a[0], domain[0], min(domain[1], saturation)))[0]
        high = _at_points(function, np.clip(a[1], max(domain[0], -saturation), domain[1]))[1]
        return _where(outside, (math.nan, math.nan), (low.clip(*image), high.clip(*image)))

    return bound


def _reaches(a: Bounds, phase: float, period: float) -> Any:
    """Whether the interval may hold phase + k·period."""
    slack = 1e-14 * (1 + np.abs(a[0]) + np.abs(a[1]))
    return np.floor((a[1] + slack - phase) / period) >= np.ceil((a[0] - slack - phase) / period)


def _wave(function: Callable[[arb], arb], crest: float) -> Callable[[Bounds], Bounds]:
    def bound(a: Bounds) -> Bounds:
        first, second = _at_points(function, a[0]), _at_points(function, a[1])
        low = np.where(_reaches(a, crest + math.pi, math.tau), -1, np.minimum(first[0], second[0]))
        high = np.where(_reaches(a, crest, math.tau), 1, np.maximum(first[1], second[1]))
        return _where(np.isnan(a[0]), a, (low.clip(-1, 1), high.clip(-1, 1)))

    return bound


def _sqrt(a: Bounds) -> Bounds:
    low, high = _outward(np.sqrt(np.maximum(a[0], 0)), np.sqrt(a[1]))
    return np.where(np.isnan(high), math.nan, np.maximum(low, 0)), high


def _negated(a: Bounds) -> Bounds:
    return -a[1], -a[0]


def _truth(certain: Any, possible: Any) -> Bounds:
    return np.asarray(certain, dtype=float), np.asarray(possible, dtype=float)


def _select(condition: Bounds, value: Bounds, otherwise: Bounds) -> Bounds:
    either = np.fmin(value[0], otherwise[0]), np.fmax(value[1], otherwise[1])
    return _where(condition[0] == 1, value, _where(condition[1] == 0, otherwise, either))


_exp = _increasing(arb.exp, image=(0, INF), saturation=800)
_log = _increasing(arb.log, domain=(0, INF))
_sin, _cos = _wave(arb.sin, math.pi / 2), _wave(arb.cos, 0)
_tanh = _increasing(arb.tanh, image=(-1, 1), saturation=800)
_cosh = _increasing(arb.cosh, image=(1, INF), saturation=800)
_acos_reflected = _increasing(lambda x: (-x).acos(), (-1, 1), (0, 3.2))
_erf = _increasing(arb.erf, image=(-1, 1), saturation=800)
_erfc_reflected = _increasing(lambda x: (-x).erfc(), image=(0, 2), saturation=800)
_WHOLE_LINE = -INF, INF
_LOWEST_LOG_GAMMA = 1.4616, 1.4617, -0.1215
"""log Γ falls up to the first number, rises from the second, and stays above the third."""


def _by_balls(name: str) -> Callable[..., Bounds]:
    """Arb on each whole box: loose but rigorous, and unbounded for what Arb does not know."""

    def bound(*arguments: Any) -> Bounds:
        extra = [argument for argument in arguments if not isinstance(argument, tuple)]
        ends = np.broadcast_arrays(*(end for a in arguments[len(extra) :] for end in a))
        low, high = np.full(ends[0].shape, -INF), np.full(ends[0].shape, INF)
        if name in balls.OPERATIONS and name != "ImplicitFunction":
            with precision(64):
                for i in np.ndindex(low.shape):
                    box = [arb(float(end[i])) for end in ends]
                    operands = map(arb.union, box[::2], box[1::2])
                    low[i], high[i] = _ends(balls.OPERATIONS[name](*extra, *operands))
        return _outward(low, high)

    return bound


def _monotone(name: str, *arguments: Any) -> Bounds:
    """A function that is monotone in its last argument lies between its values at the ends."""
    first, last = (_by_balls(name)(*arguments[:-1], (end, end)) for end in arguments[-1])
    return np.minimum(first[0], last[0]), np.maximum(first[1], last[1])


def _log_gamma(a: Bounds) -> Bounds:
    falls, rises, lowest = _LOWEST_LOG_GAMMA
    low = np.where(a[0] >= rises, _at_points(arb.lgamma, a[0])[0], lowest)
    low = np.where(a[1] <= falls, _at_points(arb.lgamma, a[1])[0], low)
    return _where(a[0] >= 0, (np.maximum(low, lowest), _monotone("loggamma", a)[1]), _WHOLE_LINE)


def _polygamma(order: Bounds, a: Bounds) -> Bounds:
    if np.all(order[0] == 0):
        return _where(a[0] >= 0, _increasing(arb.digamma)(a), _WHOLE_LINE)
    low, high = _monotone("polygamma", order, a)
    signed = _where(order[0] % 2 == 1, (np.maximum(low, 0), high), (low, np.minimum(high, 0)))
    return _where(a[0] >= 0, signed, _WHOLE_LINE)


def _expint(order: Bounds, a: Bounds) -> Bounds:
    low, high = _monotone("expint", order, a)
    return _where(a[0] >= 0, (np.maximum(low, 0), high), _WHOLE_LINE)


def _hyper(upper: int, *arguments: Bounds) -> Bounds:
    """With 0 < a < b, 1F1 is the moment generating function of a beta law."""
    if (upper, len(arguments)) != (1, 3):
        return _by_balls("hyper")(upper, *arguments)
    a, b, _ = arguments
    low, high = _monotone("hyper", upper, *arguments)
    return _where((a[0] > 0) & (a[1] < b[0]), (np.maximum(low, 0), high), _WHOLE_LINE)


OPERATIONS: dict[str, Callable[..., Bounds]] = {
    "Add": folded(add),
    "Mul": folded(multiply),
    "Min": folded(lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1]))),
    "Max": folded(lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1]))),
    "Pow": lambda base, power: _exp(multiply(power, _log(base))),
    "integer_power": _integer_power,
    "sqrt": _sqrt,
    "Abs": _absolute,
    "exp": _exp,
    "log": _log,
    "sin": _sin,
    "cos": _cos,
    "tan": lambda a: multiply(_sin(a), _reciprocal(_cos(a))),
    "cot": lambda a: multiply(_cos(a), _reciprocal(_sin(a))),
    "asin": _increasing(arb.asin, (-1, 1), (-1.6, 1.6)),
    "acos": lambda a: _acos_reflected(_negated(a)),
    "atan": _increasing(arb.atan, image=(-1.6, 1.6)),
    "sinh": _increasing(arb.sinh, saturation=800),
    "cosh": lambda a: _cosh(_absolute(a)),
    "tanh": _tanh,
    "coth": lambda a: _reciprocal(_tanh(a)),
    "asinh": _increasing(arb.asinh),
    "acosh": _increasing(arb.acosh, (1, INF), (0, INF)),
    "atanh": _increasing(arb.atanh, (-1, 1)),
    "erf": _erf,
    "erfc": lambda a: _erfc_reflected(_negated(a)),
    "erf2": lambda a, b: add(_erf(b), _negated(_erf(a))),
    "erfi": _increasing(arb.erfi, saturation=800),
    "loggamma": _log_gamma,
    "gamma": lambda a: _where(a[0] >= 0, _exp(_log_gamma(a)), _by_balls("gamma")(a)),
    "polygamma": _polygamma,
    "expint": _expint,
    "hyper": _hyper,
    "sign": lambda a: (np.sign(a[0]), np.sign(a[1])),
    "floor": lambda a: (np.floor(a[0]), np.floor(a[1])),
    "ceiling": lambda a: (np.ceil(a[0]), np.ceil(a[1])),
    "nonnegative": lambda g: _truth(g[0] >= 0, g[1] >= 0),
    "positive": lambda g: _truth(g[0] > 0, g[1] > 0),
    "zero": lambda g: _truth((g[0] == 0) & (g[1] == 0), (g[0] <= 0) & (g[1] >= 0)),
    "nonzero": lambda g: _truth((g[0] > 0) | (g[1] < 0), (g[0] < 0) | (g[1] > 0)),
    "select": _select,
}


def float_bounds(constant: Expr) -> tuple[float, float]:
    """Floats on either side of a constant; the same one twice if it is exact."""
    value = float_constant(constant)
    if math.isnan(value) or constant in (sympy.true, sympy.false):
        return value, value
    if constant.is_infinite or (math.isfinite(value) and ball(constant, 64) == value):
        return value, value
    with precision(64):
        found = tight_ball(constant, 54)
        low, high = _outward(float(found.lower()), float(found.upper()))
    return float(low), float(high)


class BoundFunction:
    """Expressions in some variables, over boxes given as (lows, highs) for each variable."""

    def __init__(self, expressions: Sequence[Expr], variables: Sequence[Expr]) -> None:
        self._tape = Tape(expressions, variables)
        self._constants = [tuple(np.array(float_bounds(c))) for c in self._tape.constants]
        self._operations = {n: OPERATIONS.get(n) or _by_balls(n) for n in self._tape.names}

    def __call__(self, box: Sequence[Bounds]) -> list[Bounds]:
        with np.errstate(all="ignore"):
            values = self._tape.run(self._operations, self._constants, list(map(tuple, box)))
        shape = np.shape(box[0][0])
        return [(np.broadcast_to(low, shape), np.broadcast_to(high, shape)) for low, high in values]


def span(expression: Expr, variable: Expr, low: Expr, high: Expr) -> tuple[float, float]:
    """Bounds on an expression over one interval."""
    box = np.array([float_bounds(low)[0]]), np.array([float_bounds(high)[1]])
    found = BoundFunction([expression], [variable])([box])[0]
    return float(found[0][0]), float(found[1][0])
