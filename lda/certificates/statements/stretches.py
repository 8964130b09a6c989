"""Formulas in time, with no tolerance: their smooth stretches, their signs and their powers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import BoundFunction, float_bounds, span
from lda.calculus.arithmetic.tape import excess
from lda.calculus.formulas.curvature import continuity
from lda.certificates.cover import halved
from lda.certificates.exact import ZERO, side
from lda.certificates.records import NotShownError, require
from lda.models.gaussian.processes import ROUGH, T

Powers = Sequence[tuple[Expr, Expr]]
"""The pairs (p, c) of a sum of terms c·tᵖ, by rising p."""

_MOST_ROUNDS, _MOST_BOXES = 40, 2000
"""Past these, a sign is not shown."""
_LEAST_SLOPE, _LATE = sympy.Rational(1, 10**30), 1000
"""Any positive slope, from any time on, shows growth. These two suit most formulas."""
_MOST_STEPS = 24
"""Each step of a floor is a piece, so more than this would swamp a certificate."""


def at_time(formula: Expr, time: Expr) -> Expr:
    return formula.xreplace({T: time})


def known_side(first: Expr, second: Expr = ZERO) -> int:
    found = side(first, second)
    if found is None:
        raise NotShownError("two numbers could not be put in order")
    return found


def is_positive(formula: Expr, low: Expr, high: Expr, falls_to_zero: bool = False) -> bool:
    """True only if that is proved between these times, both included, wherever it is defined.

    A formula that `falls_to_zero` is known not to be negative at the last time. Next to that time,
    a finite negative slope will do.
    """
    function = BoundFunction([formula, formula.diff(T) if falls_to_zero else ZERO], [T])
    last = float_bounds(high)
    boxes = np.array([[float_bounds(low)[0]]]), np.array([[last[1]]])
    for _ in range(_MOST_ROUNDS):
        value, slope = function([(boxes[0][0], boxes[1][0])])
        falls = (boxes[1][0] >= last[1]) & (slope[1] < 0) & np.isfinite(slope[0])
        is_open = ~((value[0] > 0) | falls)
        if not 0 < is_open.sum() <= _MOST_BOXES or (value[1][is_open] < 0).any():
            return not is_open.any()
        boxes = halved((boxes[0][:, is_open], boxes[1][:, is_open]), np.zeros(is_open.sum(), int))
    return False


def rises_for_ever(formula: Expr, low: Expr) -> bool:
    """True only if it is proved to grow at least linearly as t → ∞."""
    return is_positive(formula.diff(T) - _LEAST_SLOPE, low + _LATE, oo)


def powers(formula: Expr) -> Powers | None:
    """None unless it is a sum of rational powers of t."""
    if formula.has(oo, -oo) or any(call.has(T) for call in formula.atoms(sympy.Function)):
        return None
    found: dict[Expr, Expr] = {}
    for term in sympy.Add.make_args(sympy.expand(formula)):
        coefficient, exponent = term.as_coeff_exponent(T)
        if coefficient.has(T) or not exponent.is_Rational:
            return None
        found[exponent] = found.get(exponent, ZERO) + coefficient
    return sorted((p, c) for p, c in found.items() if c != 0)


def nested(terms: Powers) -> Expr:
    """The sum, written so that no interval meets ∞ − ∞ at 0 or at ∞: if its signs differ, by
    Horner's rule on either side of t⁰.
    """

    def horner(outward: Powers, start: Expr) -> Expr:
        if not outward:
            return ZERO
        (p, c), *others = outward
        return T ** (p - start) * (c + horner(others, p))

    if all(known_side(c) > 0 for _, c in terms):
        return sympy.Add(*(c * T**p for p, c in terms))
    falling = [(p, c) for p, c in reversed(terms) if known_side(p) < 0]
    return horner(falling, ZERO) + horner(terms[len(falling) :], ZERO)


@dataclass(frozen=True)
class Stretch:
    """The times between two ends, on which a formula has no kink or jump."""

    low: Expr
    high: Expr
    formula: Expr


def _sign_change(switch: Expr, low: Expr, high: Expr) -> Expr | int:
    """The time strictly between the ends at which it changes sign; or else its sign there."""
    terms = powers(switch)
    if terms is None or len(terms) > 2:
        signs = [way for way in (1, -1) if is_positive(way * switch, low, high)]
        is_defined = span(continuity(switch, [T]), T, low, high)[0] == 1
        require(signs and is_defined, "a kink or a jump is at a time that has no closed form")
        return signs[0]
    signs = [known_side(c) for _, c in terms] or [0]
    if signs[0] * signs[-1] >= 0:
        return signs[0] or signs[-1]
    (p, first), (q, last) = terms
    root = (-first / last) ** (1 / (q - p))
    return (
        signs[1] if known_side(root, low) <= 0 else root if known_side(root, high) < 0 else signs[0]
    )


def _steps(node: Expr, low: Expr, high: Expr) -> range:
    """The whole numbers around all the values that a floor or a ceiling rounds."""
    least, most = span(node.args[0], T, low, high)
    require(most - least < _MOST_STEPS, "a formula in t has too many jumps")
    return range(math.floor(least), math.ceil(most) + 1)


def _switches(node: Expr, low: Expr, high: Expr) -> list[Expr]:
    """The formulas whose signs choose the branch of this node."""
    if node.is_Relational:
        return [excess(node)[0]]
    if isinstance(node, sympy.floor | sympy.ceiling):
        return [node.args[0] - k for k in _steps(node, low, high)]
    if isinstance(node, sympy.Min | sympy.Max):
        return [a - b for a, b in combinations(node.args, 2)]
    return [node.args[0]] if isinstance(node, sympy.Abs | sympy.sign) else []


def _branch(node: Expr, signs: Sequence[int], low: Expr, high: Expr) -> Expr:
    if isinstance(node, sympy.floor | sympy.ceiling):
        pairs = list(zip(_steps(node, low, high), signs, strict=True))
        below, above = ([k for k, sign in pairs if way * sign >= 0] for way in (1, -1))
        return sympy.Integer(below[-1] if isinstance(node, sympy.floor) else above[0])
    if node.is_Relational:
        return sympy.Rel(signs[0], 0, excess(node)[1])
    if isinstance(node, sympy.Min | sympy.Max):
        way = 1 if isinstance(node, sympy.Max) else -1
        compared = zip(combinations(node.args, 2), signs, strict=True)
        beaten = {a if way * sign < 0 else b for (a, b), sign in compared}
        return next(a for a in node.args if a not in beaten)
    return signs[0] * (node.args[0] if isinstance(node, sympy.Abs) else sympy.S.One)


def stretches(formula: Expr, low: Expr, high: Expr) -> Iterator[Stretch]:
    """In the order of time, for 0 ≤ low < high."""
    node = next(
        (n for n in sympy.postorder_traversal(formula) if n.has(T) and _switches(n, low, high)),
        None,
    )
    if node is None:
        is_smooth = not any(rough.has(T) for rough in formula.atoms(*ROUGH))
        require(is_smooth and not formula.has(sympy.nan), "a formula in t is not proved smooth")
        yield Stretch(low, high, formula)
        return
    changes = [_sign_change(switch, low, high) for switch in _switches(node, low, high)]
    cut = next((change for change in changes if not isinstance(change, int)), None)
    if cut is None:
        yield from stretches(formula.xreplace({node: _branch(node, changes, low, high)}), low, high)
    else:
        yield from stretches(formula, low, cut)
        yield from stretches(formula, cut, high)
