"""A user's drift function u, tested against conditions (U1) to (U4) of Chan and Lai (2011).

For X′ = m(X) + noise they are decided far out, with a bounded C. If log u(x) grows like k·|x| on
each side, then f(y) = θ·y + log u(y) is nearly convex, and E exp f(X′) grows like exp f(m(x)). So
(U2) and (U4) hold if f(m(x)) − log u(x) falls linearly and the noise has the moments that f needs.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import span
from lda.calculus.arithmetic.constants import ONE, ZERO, between, order
from lda.calculus.arithmetic.floats import FloatFunction
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.printing import brief
from lda.calculus.integration.convergence import convergence_domain
from lda.calculus.integration.piece import X
from lda.calculus.univariate.limits import limit
from lda.calculus.univariate.solution_sets import Stretch, solution_set, stretches
from lda.errors import PrecisionError, UnsupportedError
from lda.models.autoregression.additive import Autoregression
from lda.models.core.law import Law
from lda.models.markov.additive import Markov
from lda.problems.resampling import Drift

UNCHECKED = "the drift conditions (U1) to (U4) could not be checked"
_AT_LEAST_ONE = "(U1) to (U4) need u ≥ 1 up to a constant factor"
_FAR = {-1: "x → −∞", 1: "x → +∞"}


def chain_drift_fault(chain: Markov, drift: Drift) -> str | None:
    """On finitely many states, C can hold them all, so any positive u will do."""
    states = chain.position(np.arange(chain.size))
    if isinstance(drift, Expr):
        values = FloatFunction([drift], [X])([states.astype(float)])[0]
    else:
        values = np.asarray(drift(states), dtype=float)
    if values.shape != states.shape:
        return f"{_AT_LEAST_ONE}, but u does not give one number for each state"
    wrong = np.flatnonzero(~((values > 0) & (values < np.inf)))
    return f"{_AT_LEAST_ONE}, but u({wrong[0]}) = {values[wrong[0]]:g}" if len(wrong) else None


def _limit(formula: Expr, point: Expr, side: int = 1) -> Expr:
    if (found := limit(formula, X, point, side)) is None:
        raise UnsupportedError("a limit was not found")
    return found


def _far_range(formula: Expr, side: int) -> tuple[Expr, Expr]:
    """Its limit far out on one side; or if it oscillates, bounds on its values there."""
    if (found := limit(formula, X, side * oo)) is not None:
        return found, found
    low, high = span(formula, X, *(side * ONE, side * oo)[::side])
    return sympy.sympify(low), sympy.sympify(high)


def _reachable_sides(model: Autoregression) -> list[int]:
    """The state goes far out with the noise, or by overshooting from the other side."""
    is_long = {side: model.noise.support.end(side).is_infinite for side in (-1, 1)}
    slopes = model.mean_function.slopes
    return [s for s in (-1, 1) if is_long[s] or (is_long[-s] and order(slopes[-s], ZERO) <= 0)]


def _local_faults(drift: Expr, parts: list[Stretch]) -> Iterator[str]:
    """u must be bounded above and below on every bounded set."""
    for part in (part for part in parts if part.formulas[0].has(sympy.nan)):
        yield f"(U1) fails: u is undefined from x = {brief(part.low)} to {brief(part.high)}"
    for where in solution_set(drift <= 0, X, Interval()):
        yield f"{_AT_LEAST_ONE}, but u is not positive near x = {brief(where.nearest(ZERO))}"
    for part in parts:
        for end, side in ((part.low, 1), (part.high, -1)):
            value = ONE if end.is_infinite else _limit(part.formulas[0], end, side)
            if value == oo:
                yield f"(U1) fails: u is unbounded near x = {brief(end)}"
            elif order(value, ZERO) == 0:
                yield f"{_AT_LEAST_ONE}, but u tends to 0 near x = {brief(end)}"


def _diverges(noise: Law, log_weight: Expr, side: int) -> bool:
    """Whether no twist gives this tail of the noise a finite mass under the weight."""
    for piece in (p for p in noise._pieces() if (p.low, p.high)[side > 0].is_infinite):
        start = between(piece.low, piece.high)
        tail = replace(piece, low=start) if side > 0 else replace(piece, high=start)
        if convergence_domain(tail.times(log_weight), X) is None:
            return True
    return False


def _moment_faults(
    model: Autoregression, theta: Expr, moment: Expr, side: int, tail: Expr, slope: Expr
) -> Iterator[str]:
    """One innovation far out on this side must leave finite the means in (U3) and (U4)."""
    for name, power in (("(U3)", ONE), ("(U4)", moment)):
        if slope.is_infinite:
            beyond = 1 if _diverges(model.noise, power * sympy.log(tail), side) else -1
        else:
            beyond = side * order(power * (theta + side * slope), model.noise.domain.end(side))
        if beyond >= 0:
            verb = "fails" if beyond else "is on its borderline"
            yield f"{name} {verb}: as {_FAR[side]}, u grows too fast for the tail of the noise"


def _drift_faults(
    model: Autoregression, theta: Expr, side: int, slopes: dict[int, Expr]
) -> Iterator[str]:
    """Where m is bounded, so are the means in (U2) to (U4), and C may take in that side."""
    mean = model.mean_function
    if all(end.is_finite for end in _far_range(mean.stretches[-(side > 0)].formulas[0], side)):
        return
    lands = side * mean.slopes[side]
    way = order(lands, ZERO)
    growth = lands * (theta + way * slopes.get(way, ZERO)) - slopes[side]
    if (found := order(growth, ZERO)) > 0:
        yield (
            f"(U2) and (U4) fail: as {_FAR[side]}, the mean of exp(θ·ξ₁)·u(X₁)/u(x) grows like "
            f"exp({brief(growth)}·|x|)"
        )
    elif found == 0:
        yield f"(U2) is on its borderline as {_FAR[side]}, where u only just offsets exp(θ·ξ₁)"


def _faults(model: Autoregression, drift: Expr, theta: Expr, moment: Expr) -> Iterator[str]:
    """Each test may rely on those before it, so only the first fault is to be taken."""
    parts = stretches([drift], X, -oo, oo)
    yield from _local_faults(drift, parts)
    tails = {side: parts[-(side > 0)].formulas[0] for side in _reachable_sides(model)}
    for side, tail in tails.items():
        low, high = _far_range(tail, side)
        if high == 0:
            yield f"{_AT_LEAST_ONE}, but u tends to 0 as {_FAR[side]}"
        elif not (low == oo or (low.is_finite and order(low, ZERO) > 0)):
            yield f"{_AT_LEAST_ONE}, and that is not shown as {_FAR[side]}"
    slopes = {s: _limit(sympy.log(tail) / (s * X), s * oo) for s, tail in tails.items()}
    for side, tail in tails.items():
        yield from _moment_faults(model, theta, moment, side, tail, slopes[side])
    if not model.observation.admits([moment * theta]):
        yield f"(U4) fails: {brief(moment)}θ lies outside the domain of the observation's Λ"
    if oo in slopes.values():
        yield "(U2) and (U4) could not be checked, since log u grows faster than linearly"
    for side in tails:
        yield from _drift_faults(model, theta, side, slopes)
    if model.noise.support.atoms:
        yield "(U1) could not be checked, since the noise has atoms"


def drift_fault(model: Autoregression, drift: Drift, theta: Expr, moment: Expr) -> str | None:
    """The condition that fails or is not shown, with the r-th moment in (U4); None if all hold."""
    if not isinstance(drift, Expr):
        return f"{UNCHECKED} for a Python function, as they can be for a formula in x"
    try:
        return next(_faults(model, drift, theta, moment), None)
    except (PrecisionError, UnsupportedError):
        return f"{UNCHECKED}, since the growth of u was not found"
