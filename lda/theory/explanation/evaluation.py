"""The value of a statement's two sides, by quadrature, differences and sampling.

None of it uses the algebra or the searches that found the statement. An approximate number is a
ball whose radius estimates its error, so this tests a statement and does not prove it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice, pairwise, product

import numpy as np
import sympy
from flint import arb, ctx
from sympy import Expr
from sympy.core.function import AppliedUndef

from lda.calculus.arithmetic.balls import OPERATIONS, ball
from lda.calculus.arithmetic.implicit import ImplicitConstant
from lda.calculus.arithmetic.tape import decompose, operation
from lda.calculus.parametric.inequalities import MEANING
from lda.errors import PrecisionError
from lda.theory.explanation.statements import INFIMUM, SPECTRAL_RADIUS, SUPREMUM

Values = Mapping[str, arb]
TOLERANCE = 1e-9
"""The relative accuracy of the methods in floats."""
_VAGUE = 1e-3
"""Two sides that are known less well than this cannot be said to agree."""
_MOST_TERMS, _MOST_DECADES = 4000, 16
_MULTIPLES = (0.999, 1.001, 0.97, 1.03, 0.8, 1.25, 0.5, 2, 0.2, 4, 0.05, 16)
"""An infimum is tried at these multiples of the way to each claimed minimiser, and opposite."""
_MOST_RIVALS = 30


class NoValueError(PrecisionError):
    """A side cannot be evaluated here, so its statement is neither confirmed nor refuted."""


def _is_infinite(number: arb) -> bool:
    return math.isinf(float(number.mid())) and not number.is_finite()


def side(left: arb, right: arb, tolerance: float = 0.0) -> int:
    """The sign of left − right, which is 0 if they agree."""
    if _is_infinite(left) or _is_infinite(right):
        first, second = float(left.mid()), float(right.mid())
        if math.isnan(first) or math.isnan(second):
            raise NoValueError("undefined")
        return (first > second) - (first < second)
    size, difference = abs(left.mid()) + abs(right.mid()), left - right
    if abs(difference) > size * (tolerance + 2.0 ** (8 - ctx.prec)) + tolerance**3:
        return 1 if difference > 0 else -1
    if not difference.rad() <= size * _VAGUE + math.sqrt(TOLERANCE):
        raise NoValueError("too vague")
    return 0


class Evaluator:
    """A subclass says what names stand for, and where an integrand or a minimum is to be sought."""

    def symbol(self, name: str) -> arb:
        raise NotImplementedError

    def applied(self, name: str, arguments: Sequence[arb], at: Values) -> arb:
        raise NotImplementedError

    def landmarks(self) -> list[arb]:
        """Points around which the integrands have their mass."""
        raise NotImplementedError

    def minimisers(self, variables: Sequence[Expr]) -> tuple[list[arb], list[list[arb]]]:
        """The point of no cost, and the points at which an infimum is claimed to be attained."""
        raise NotImplementedError

    def value(self, node: Expr, at: Values) -> arb:
        if node.is_Float:
            return arb(str(node)) * arb(1, 2.0 ** (5 - node._prec))
        if node.is_Symbol and not isinstance(node, ImplicitConstant):
            return at[node.name] if node.name in at else self.symbol(node.name)
        if node.is_Atom:
            return ball(node, ctx.prec)
        if node.is_Piecewise:
            branches = (value for value, test in node.args if self.holds(test, at))
            return self.value(next(branches, sympy.nan), at)
        if special := _SPECIAL.get(node.func):
            return special(self, node, at)
        if isinstance(node, AppliedUndef):
            return self.applied(node.name, [self.value(part, at) for part in node.args], at)
        name, operands, extra = decompose(node)
        values = [self.value(operand, at) for operand in operands]
        if name == "Pow" and values[0].contains(0) and values[1] > 0:  # As in |t − t|^(2H).
            return arb(0, 1) * values[0].abs_upper() ** values[1]
        return operation(OPERATIONS, name)(*extra, *values)

    def sides(self, relation: Expr, at: Values) -> set[int]:
        """The signs of left − right, for each entry of a vector or a matrix."""
        left, right = (_entries(part) for part in relation.args)
        pairs = zip(left, right, strict=True)
        tolerance = TOLERANCE if relation.rel_op == "==" else 0.0
        return {side(self.value(a, at), self.value(b, at), tolerance) for a, b in pairs}

    def holds(self, condition: Expr, at: Values, closure: bool = False) -> bool:
        if condition.is_Relational:
            is_reversed = condition.rel_op in ("<", "<=")
            meaning = MEANING[condition.rel_op.replace("<", ">")]
            found = {-sign if is_reversed else sign for sign in self.sides(condition, at)}
            return found <= {*meaning, *[0] * closure}
        if isinstance(condition, sympy.And | sympy.Or):
            parts = (self.holds(part, at, closure) for part in condition.args)
            return all(parts) if isinstance(condition, sympy.And) else any(parts)
        if condition in (sympy.true, sympy.false):
            return bool(condition)
        if (simpler := sympy.to_nnf(condition)) == condition:
            raise NoValueError("not a condition")
        return self.holds(simpler, at, closure)

    def _derivative(self, node: Expr, at: Values) -> arb:
        (variable,) = node.variables
        point = self.value(variable, at)
        step = (abs(point.mid()) if point.mid() != 0 else arb(1)) * 2.0 ** -(ctx.prec // 3)
        low, middle, high = (
            self.value(node.expr, {**at, variable.name: (point.mid() + k * step).mid()})
            for k in (-1, 0, 1)
        )
        curvature = abs(high - 2 * middle + low) / step**2
        return (high - low) / (2 * step) + curvature * (step + point.rad()) * arb(0, 1)

    def _integrand(self, node: Expr, at: Values) -> tuple[Callable[[arb], arb], arb, arb]:
        *inner, (variable, low, high) = node.limits
        body = node.func(node.function, *inner) if inner else node.function
        ends = self.value(low, at).mid(), self.value(high, at).mid()
        return lambda x: self.value(body, {**at, variable.name: x}), *ends

    def _integral(self, node: Expr, at: Values) -> arb:
        from scipy.integrate import quad

        function, low, high = self._integrand(node, at)
        inner = sorted({x.mid() for x in self.landmarks() if low < x < high}, key=float)
        ends = [end for end in (low, *inner, high) if not _is_infinite(end)]
        origin = ends[0] if ends else arb(0)
        unit = ends[-1] - origin if len(ends) > 1 else arb(1)
        for end, way in ((low, unit), (high, -unit)):
            inner += [] if _is_infinite(end) else _towards(function, end, way)
        inner = sorted((x for x in inner if low < x < high), key=lambda x: float(x - origin))
        heights = [abs(function(x)).mid() for x in (*inner, origin + unit / 2)]
        height = max((h for h in heights if h > 0 and h.is_finite()), default=arb(1))
        cuts = [float(x if _is_infinite(x) else (x - origin) / unit) for x in (low, *inner, high)]

        def scaled(u: float) -> float:
            return float(function((origin + unit * u).mid()) / height)

        parts = [quad(scaled, a, b, epsabs=1e-12, full_output=1)[:2] for a, b in pairwise(cuts)]
        total, error = np.sum(parts, axis=0).tolist()
        if not math.isfinite(total + error):
            raise NoValueError("the quadrature failed")
        return arb(total, 10 * error) * height * unit

    def _sum(self, node: Expr, at: Values) -> arb:
        function, low, high = self._integrand(node, at)
        total = last = arb(0)
        for k in range(_MOST_TERMS):
            if low + k > high:
                return total
            term = function(low + k)
            total += term
            if abs(term) < abs(last) and abs(term) < abs(total) * TOLERANCE**2:
                return total
            last = term
        raise NoValueError("too many terms")

    def _spectral_radius(self, node: Expr, at: Values) -> arb:
        rows = [[float(self.value(entry, at)) for entry in row] for row in node.args[0]]
        if not np.isfinite(rows).all():
            raise NoValueError("the matrix is not finite")
        return arb(float(np.abs(np.linalg.eigvals(rows)).max())) * arb(1, TOLERANCE)

    def _infimum(self, node: Expr, at: Values) -> arb:
        """The least value at the claimed minimisers and at rivals near them and far from them."""
        body, variables, condition = node.args
        centre, claimed = self.minimisers(variables)

        def inside(points: Sequence[Sequence[arb]] | Iterator[list[arb]]) -> Iterator[Values]:
            for point in points:
                own = {**at, **{v.name: x for v, x in zip(variables, point, strict=True)}}
                try:
                    yield from [own] * self.holds(condition, own, closure=points is claimed)
                except NoValueError:
                    continue

        found = [self.value(body, point) for point in inside(claimed)]
        if any(math.isnan(float(value.mid())) for value in found):
            raise NoValueError("undefined at a minimiser")
        least = min(found, key=_upper_end, default=arb.pos_inf())
        for point in islice(inside(_rivals(centre, claimed)), _MOST_RIVALS * len(claimed)):
            with suppress(NoValueError):
                least = rival if (rival := self.value(body, point)) < least else least
        return least

    def _supremum(self, node: Expr, at: Values) -> arb:
        """Of a concave function, by a local search from the variables' current values."""
        from scipy.optimize import minimize

        body, variables, condition = node.args
        current = [self.value(variable, at).mid() for variable in variables]
        units = [abs(x) if x != 0 else arb(1) for x in current]

        def value(point: Sequence[float]) -> arb:
            own = {v.name: (u * y).mid() for v, u, y in zip(variables, units, point, strict=True)}
            own = {**at, **own}
            return self.value(body, own) if self.holds(condition, own) else arb.neg_inf()

        start = [float(x / unit) for x, unit in zip(current, units, strict=True)]
        starts = ([y * scale for y in start] for scale in (1, 0.5, 2, 0.1, 10, 0.01, 0))
        best = min(starts, key=lambda point: _upper_end(-value(point)))
        if not value(best).is_finite():
            raise NoValueError("no finite value was found")
        options = {"xatol": 1e-5, "fatol": math.inf, "maxfev": 200}
        found = minimize(
            lambda y: _upper_end(-value(y)), best, method="Nelder-Mead", options=options
        )
        if not found.success:
            raise NoValueError("the search did not converge")
        return value(found.x.tolist()) * arb(1, 100 * TOLERANCE)


def _towards(function: Callable[[arb], arb], end: arb, way: arb) -> list[arb]:
    """Ever nearer points to an end, for as long as the mass of the integrand lies nearer still."""
    points = [(end + way * 10.0**-k).mid() for k in range(1, _MOST_DECADES)]
    for index, (far, near) in enumerate(pairwise(points)):
        if not abs(function(near)) > 10 * abs(function(far)):
            return points[: index + 1] * bool(index)
    return points


def _upper_end(value: arb) -> float:
    """For comparisons in which an undefined value loses."""
    found = float(value.mid()) + (0 if _is_infinite(value) else float(value.rad()))
    return math.inf if math.isnan(found) else found


def _entries(part: Expr) -> list[Expr]:
    return list(part) if isinstance(part, sympy.Tuple | sympy.MatrixBase) else [part]


def _rivals(centre: Sequence[arb], claimed: Sequence[Sequence[arb]]) -> Iterator[list[arb]]:
    """Points along the line to each claimed one; and with several variables, off that line."""
    rng = np.random.default_rng(0)
    turns = [0] if len(centre) == 1 else [0, 0.01, 0.1, 0.3, 1, 1, 3]
    for multiple, point, sign, turn in product(_MULTIPLES, claimed, (1, -1), turns):
        way = np.array([float(x - c) for x, c in zip(point, centre, strict=True)])
        way = way + turn * np.abs(way).max() * rng.standard_normal(len(way)) if turn else way
        yield [(c + sign * multiple * d).mid() for c, d in zip(centre, way.tolist(), strict=True)]


_SPECIAL: dict[object, Callable[[Evaluator, Expr, Values], arb]] = {
    sympy.Derivative: Evaluator._derivative,
    sympy.Integral: Evaluator._integral,
    sympy.Sum: Evaluator._sum,
    SPECTRAL_RADIUS: Evaluator._spectral_radius,
    INFIMUM: Evaluator._infimum,
    SUPREMUM: Evaluator._supremum,
}
