"""A formula or a condition at values of its parameters, as a reader would work it out."""

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, ball_at, fraction
from lda.calculus.arithmetic.real import decimal
from lda.calculus.arithmetic.tape import excess
from lda.calculus.parametric.inequalities import MEANING
from lda.calculus.parametric.parametric_roots import ParametricRoot
from lda.calculus.parametric.trial_values import Values

_BITS = 256
_DIGITS = 24
"""A best twist may lie very near the end of the domain of Λ, where its last digits matter."""
_AGREEMENT = 1e-9
"""Numerical analyses that rest on grids or on quadrature give about so many digits."""


def _branch(formula: Expr, values: Values) -> Expr:
    """With each Piecewise replaced by its first piece that applies, or by nan."""
    if isinstance(formula, sympy.Piecewise):
        for piece, test in formula.args:
            if (applies := truth_at(test, values)) is not False:
                return _branch(piece, values) if applies else sympy.nan
        return sympy.nan
    if not formula.has(sympy.Piecewise):
        return formula
    parts = [_branch(part, values) for part in formula.args]
    return sympy.nan if sympy.nan in parts else formula.func(*parts)


def _ball(formula: Expr, values: Values) -> arb:
    roots = {root: root.xreplace(values) for root in formula.atoms(ParametricRoot)}
    return ball_at(formula.xreplace(roots), values, _BITS)


def side_at(formula: Expr, values: Values) -> int | None:
    """Its sign, which is 0 if it ties with 0; None if it has no finite real value."""
    found = _ball(_branch(formula, values), values)
    return int(found > 0) - int(found < 0) if found.is_finite() else None


def rounded_at(formula: Expr, values: Values) -> Expr | None:
    """Its value as a decimal that agrees with it; None if it has no finite real value."""
    found = _ball(_branch(formula, values), values)
    if not found.is_finite():
        return None
    return sympy.S.Zero if found.contains(0) else sympy.Rational(decimal(fraction(found), _DIGITS))


def truth_at(condition: Expr, values: Values) -> bool | None:
    """None if it depends on a comparison that has no real value there.

    >>> a = sympy.Symbol("a")
    >>> at, test = {a: sympy.S(-1)}, sympy.log(a) > 1
    >>> truth_at(test, at), truth_at((a > 0) & test, at)
    (None, False)
    """
    if condition.is_Relational:
        formula, kind = excess(condition)
        side = side_at(formula, values)
        return None if side is None else side in MEANING[kind]
    if condition in (sympy.true, sympy.false):
        return bool(condition)
    parts = [truth_at(part, values) for part in condition.args]
    if isinstance(condition, sympy.Not):
        return None if parts[0] is None else not parts[0]
    if isinstance(condition, sympy.ITE):
        return None if parts[0] is None else parts[1 if parts[0] else 2]
    decisive = isinstance(condition, sympy.Or)
    return decisive if decisive in parts else None if None in parts else not decisive


def agrees_at(
    formula: Expr, values: Values, truth: Expr, scale: Expr = sympy.S.Zero
) -> bool | None:
    """Whether it equals a constant, to a small part of that or of a scale; None if undefined."""
    branch = _branch(formula, values)
    if branch in (sympy.oo, -sympy.oo):
        return bool(branch == truth)
    found = _ball(branch, values)
    if not found.is_finite():
        return None
    if truth.is_infinite:
        return False
    wanted = ball(truth, 64)
    size = abs(wanted) + (0 if scale.is_infinite else abs(ball(scale, 64)))
    return not abs(found - wanted) > size * _AGREEMENT + 1e-60
