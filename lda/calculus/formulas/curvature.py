"""Derivatives of long sums, and proofs that a formula is convex by the rules of composition."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.bounds import BoundFunction, Bounds, float_bounds
from lda.calculus.arithmetic.constants import sign
from lda.calculus.arithmetic.definite import is_semidefinite
from lda.calculus.arithmetic.interval import Interval

Ranges = Mapping[Expr, Interval]
"""The variables, each with the interval in which it lies."""

_ENTIRE = (
    *(sympy.Add, sympy.Mul, sympy.exp, sympy.sin, sympy.cos, sympy.atan),
    *(sympy.sinh, sympy.cosh, sympy.tanh, sympy.asinh, sympy.erf, sympy.erfc),
)


@lru_cache(maxsize=4096)
def _derivative(term: Expr, variable: Expr) -> Expr:
    return term._eval_derivative(variable)


def partials(formula: Expr, variables: Sequence[Expr]) -> dict[int, Expr]:
    """The derivatives that are not 0, by index. Each term meets only its own variables."""
    index = {variable: i for i, variable in enumerate(variables)}
    terms = defaultdict(list)
    for term in sympy.Add.make_args(formula):
        factor, term = term.as_coeff_Mul()
        for variable in term.free_symbols & index.keys():
            terms[index[variable]].append(factor * _derivative(term, variable))
    return {i: sympy.Add(*parts) for i, parts in terms.items()}


def gradient(formula: Expr, variables: Sequence[Expr]) -> list[Expr]:
    found = partials(formula, variables)
    return [found.get(i, sympy.S.Zero) for i in range(len(variables))]


def constant_hessian(formula: Expr, variables: Sequence[Expr]) -> list[list[Expr]] | None:
    """The matrix of second derivatives of a quadratic; None for any other formula."""
    if not formula.is_polynomial(*variables):
        return None
    rows = [gradient(slope, variables) for slope in gradient(formula, variables)]
    moving = set(variables)
    return rows if all(moving.isdisjoint(e.free_symbols) for row in rows for e in row) else None


def continuity(formula: Expr, variables: Sequence[Expr]) -> Expr:
    """A condition under which the formula is continuous, and smooth but where a root vanishes."""
    if formula.is_Atom or formula.free_symbols.isdisjoint(variables):
        return sympy.true
    inner, own = formula.args[0], sympy.S(isinstance(formula, _ENTIRE))
    if formula.is_Pow and formula.exp.is_Integer:
        own = sympy.true if formula.exp > 0 else sympy.Ne(inner, 0, evaluate=False)
    elif formula.is_Pow and formula.exp.is_number and formula.exp.is_positive:
        own = sympy.Ge(inner, 0, evaluate=False)
    elif formula.is_Pow or isinstance(formula, sympy.log | sympy.gamma | sympy.loggamma):
        own = sympy.Gt(inner, 0, evaluate=False)
    elif isinstance(formula, sympy.tan):
        own = sympy.Ne(sympy.cos(inner), 0, evaluate=False)
    elif isinstance(formula, sympy.asin | sympy.acos | sympy.atanh):
        own = sympy.Lt(inner**2, 1, evaluate=False)
    if own == sympy.false:
        return own
    return sympy.And(own, *(continuity(part, variables) for part in formula.args))


def _is_norm(square: Expr, variables: Sequence[Expr]) -> bool:
    """Whether it is a quadratic that is never negative, whose root is then convex."""
    hessian, origin = constant_hessian(square, variables), dict.fromkeys(variables, sympy.S.Zero)
    if hessian is None:
        return False
    slopes = [slope.xreplace(origin) for slope in gradient(square, variables)]
    rows = [[*row, slope] for row, slope in zip(hessian, slopes, strict=True)]
    return is_semidefinite([*rows, [*slopes, 2 * square.xreplace(origin)]])


def _bounds(formulas: Sequence[Expr], ranges: Ranges) -> list[Bounds]:
    ends = ((float_bounds(r.low)[0], float_bounds(r.high)[1]) for r in ranges.values())
    return BoundFunction(formulas, list(ranges))([(np.array([a]), np.array([b])) for a, b in ends])


def _by_second_derivative(formula: Expr, ranges: Ranges) -> bool:
    """In one variable. A root or a pole may lie at an end of its range, but not inside."""
    ((variable, interval),) = ranges.items()
    if interval.low.is_infinite and interval.high.is_infinite:
        inside = variable
    else:
        side = -1 if interval.high.is_infinite or not interval.low.is_infinite else 1
        inside = interval.end(side) - side * sympy.Dummy(positive=True)
    conditions = sympy.And.make_args(continuity(formula, [variable]))
    strict = (c.strict if isinstance(c, sympy.Ge) else c for c in conditions)
    is_smooth = all(c == sympy.true or c.xreplace({variable: inside}) == sympy.true for c in strict)
    return is_smooth and bool(_bounds([formula.diff(variable, 2)], ranges)[0][0][0] >= 0)


def _by_composition(formula: Expr, ranges: Ranges) -> bool:
    if formula.is_Add:
        quadratic = sympy.Add(*(term for term in formula.args if term.is_polynomial(*ranges)))
        parts = formula.args if quadratic in (0, formula) else (quadratic, formula - quadratic)
        return all(is_convex(part, ranges) for part in parts)
    factor, outer = formula.as_independent(*ranges, as_Add=False)
    way, inner = sign(factor), outer.args[0]
    if outer.is_Add:
        return way is not None and is_convex(sympy.Add(*(way * t for t in outer.args)), ranges)
    if isinstance(outer, sympy.exp):
        return way == 1 and is_convex(inner, ranges)
    if isinstance(outer, sympy.log) or (
        outer.is_Pow and outer.exp.is_Rational and 0 < outer.exp < 1
    ):
        is_norm = way == 1 and outer.is_Pow and outer.exp == sympy.S.Half
        return _is_norm(inner, list(ranges)) if is_norm else way == -1 and is_convex(-inner, ranges)
    if isinstance(outer, sympy.cosh) or (outer.is_Pow and outer.exp.is_even and outer.exp > 0):
        is_convex_inside = way == 1 and is_convex(inner, ranges)
        return is_convex_inside and bool(inner.is_nonnegative or is_convex(-inner, ranges))
    return False


def is_convex(formula: Expr, ranges: Ranges) -> bool:
    """True only if it is proved convex, on the convex set where it is defined.

    >>> x, y = sympy.symbols("x y", real=True)
    >>> is_convex(sympy.exp(x + y) - sympy.log(x - y**2), {x: Interval(), y: Interval()})
    True
    """
    used = formula.free_symbols
    ranges = {variable: interval for variable, interval in ranges.items() if variable in used}
    hessian = constant_hessian(formula, list(ranges)) if ranges else []
    if hessian is not None:
        return is_semidefinite(hessian)
    return _by_composition(formula, ranges) or (
        len(ranges) == 1 and _by_second_derivative(formula, ranges)
    )
