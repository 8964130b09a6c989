"""Formulas in one variable: where they are smooth, their range, and where a condition holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.bounds import span
from lda.calculus.arithmetic.constants import ascending, between, order, sign, to_rational
from lda.calculus.arithmetic.implicit import ImplicitConstant, ImplicitFunction, Trial
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.tape import excess
from lda.calculus.univariate.limits import limit, quick_limit, value_at
from lda.calculus.univariate.zeros import MOST_ZEROS, TooManyZerosError, distinct, zeros
from lda.errors import PrecisionError


@dataclass(frozen=True)
class Stretch:
    """An open interval, and what some formulas reduce to on it: smooth, or nan if undefined."""

    low: Expr
    high: Expr
    formulas: tuple[Expr, ...]


def _switches(node: Expr, variable: Expr, low: Expr, high: Expr) -> list[Expr]:
    """Formulas whose zeros are the only places where this node can fail to be smooth."""
    inner = node.args[0] if node.args else node
    if isinstance(node, sympy.Min | sympy.Max):
        return [a - b for i, a in enumerate(node.args) for b in node.args[:i]]
    if isinstance(node, sympy.floor | sympy.ceiling):
        least, most = span(inner, variable, low, high)
        if not most - least <= MOST_ZEROS:
            raise TooManyZerosError(
                node, "jumps", "Bound its argument, as in floor(clip(x, 0, 9))."
            )
        return [inner - k for k in range(int(least) - 1, int(most) + 2)]
    if node.is_Relational:
        return [excess(node)[0]]
    if isinstance(node, sympy.Abs | sympy.sign | sympy.log):
        return [inner]
    if node.is_Pow and not (node.exp.is_Integer and node.exp > 0):
        return [inner]
    if isinstance(node, sympy.asin | sympy.acos | sympy.atanh | sympy.acosh):
        return [inner - 1, inner + 1]
    if isinstance(node, sympy.tan):
        return [sympy.cos(inner)]
    if isinstance(node, sympy.cot):
        return [sympy.sin(inner)]
    return []


def is_defined(constant: Expr) -> bool:
    if constant.has(sympy.nan, sympy.zoo, sympy.I):
        return False
    return constant.is_infinite or any(ball(constant, b).is_finite() for b in (64, 512, 4096))


def _decide(relation: Expr, at: dict[Expr, Expr]) -> Expr:
    difference, kind = excess(relation)
    value = difference.xreplace(at)
    if not is_defined(value):
        return sympy.false
    found = sign(value) or 0
    return sympy.S({">=": found >= 0, ">": found > 0, "==": found == 0, "!=": found != 0}[kind])


def _branch(node: Expr, at: dict[Expr, Expr]) -> Expr:
    """The smooth formula that this node equals around a point."""
    if node.is_Relational:
        return _decide(node, at)
    if not is_defined(node.xreplace(at)):
        return sympy.nan
    inner = node.args[0] if node.args else node  # min(5, 5) has collapsed to 5.
    if isinstance(node, sympy.Min | sympy.Max):
        rising = ascending(node.args, key=lambda argument: argument.xreplace(at))
        return rising[0 if isinstance(node, sympy.Min) else -1]
    if isinstance(node, sympy.floor | sympy.ceiling):
        return node.func(to_rational(inner.xreplace(at), 200))
    if isinstance(node, sympy.Abs | sympy.sign):
        found = sympy.S(sign(inner.xreplace(at)) or 0)
        return found * inner if isinstance(node, sympy.Abs) else found
    return node


def _swap(formula: Expr, node: Expr, branch: Expr) -> Expr:
    """As xreplace, but a relation or a minimum of nan is false or nan, where SymPy would raise."""
    if formula == node:
        return branch
    if not formula.has(node):
        return formula
    arguments = [_swap(argument, node, branch) for argument in formula.args]
    if isinstance(formula, sympy.Tuple) or sympy.nan not in arguments:
        return formula.func(*arguments)
    return sympy.false if formula.is_Relational else sympy.nan


def _stretches(stretch: Stretch, variable: Expr, smooth: frozenset[Expr]) -> Iterator[Stretch]:
    low, high = stretch.low, stretch.high
    for formula in stretch.formulas:
        for node in sympy.postorder_traversal(formula):
            if node in smooth or not node.has(variable):
                continue
            switches = _switches(node, variable, low, high)
            if not switches:
                continue
            cuts = distinct([z for switch in switches for z in zeros(switch, variable, low, high)])
            for a, b in pairwise([low, *cuts, high]):
                branch = _branch(node, {variable: between(a, b)})
                formulas = tuple(_swap(f, node, branch) for f in stretch.formulas)
                yield from _stretches(Stretch(a, b, formulas), variable, smooth | {node})
            return
    yield stretch


def stretches(formulas: Sequence[Expr], variable: Expr, low: Expr, high: Expr) -> list[Stretch]:
    """Cut an interval at every kink, jump, pole and edge of a domain of these formulas."""
    return list(_stretches(Stretch(low, high, tuple(formulas)), variable, frozenset()))


def evaluate(formula: Expr, at: dict[Expr, Expr]) -> Expr:
    """A formula or condition at a point, exactly; a comparison with an undefined side is false."""
    if formula in at or not formula.free_symbols & at.keys():
        return at.get(formula, formula)
    if formula.is_Relational:
        difference, kind = excess(formula)
        value = evaluate(difference, at)
        return (
            _decide(sympy.Rel(value, 0, kind, evaluate=False), {})
            if is_defined(value)
            else sympy.false
        )
    arguments = [evaluate(argument, at) for argument in formula.args]
    if isinstance(formula, sympy.Min | sympy.Max | sympy.Abs | sympy.sign):
        if not all(map(is_defined, arguments)):
            return sympy.nan
        return _branch(formula.func(*arguments, evaluate=False), {})
    return formula.func(*arguments)


def solution_set(condition: Expr, variable: Expr, within: Interval) -> list[Interval]:
    """The disjoint intervals, rising, on which a condition holds."""

    def at(point: Expr) -> list[Interval]:
        holds = not point.is_infinite and evaluate(condition, {variable: point}) == sympy.true
        return [Interval.closed(point, point)] if holds and point in within else []

    parts = at(within.low)
    if not within.is_point:
        for stretch in stretches([condition], variable, within.low, within.high):
            if stretch.formulas[0] == sympy.true:
                parts.append(Interval(stretch.low, stretch.high))
            parts += at(stretch.high)
    joined: list[Interval] = []
    for part in parts:
        if joined and joined[-1].high == part.low and (joined[-1].holds_high or part.holds_low):
            joined[-1] = replace(joined[-1], high=part.high, holds_high=part.holds_high)
        else:
            joined.append(part)
    return joined


def turning_points(formula: Expr, variable: Expr, low: Expr, high: Expr) -> list[Expr]:
    """Where a smooth formula is stationary; for a periodic one, over a single period."""
    slope = formula.diff(variable)
    try:
        return zeros(slope, variable, low, high)
    except TooManyZerosError:
        period = sympy.periodicity(formula, variable)
        if period is None:
            raise
        start = between(low, high)
        return zeros(slope, variable, start - period, start + period)


def image(formula: Expr, variable: Expr, low: Expr, high: Expr) -> tuple[Expr, Expr]:
    """The infimum and supremum of a formula that is smooth between low and high."""
    values = [formula.xreplace({variable: z}) for z in turning_points(formula, variable, low, high)]
    for end, side in ((low, 1), (high, -1)):
        try:
            values.append(value_at(formula, variable, end, side))
        except PrecisionError:
            if sympy.periodicity(formula, variable) is None:
                raise
    rising = ascending(values)
    return rising[0], rising[-1]


def tendency(formula: Expr, variable: Expr, point: Expr, side: int) -> Expr | None:
    """The limit, where the values of unknowns settle whether it is zero, finite or infinite."""
    if (found := quick_limit(formula, variable, point, side)) is not None:
        return found
    unknowns = [
        node for node in formula.atoms(ImplicitConstant, ImplicitFunction) if not node.has(variable)
    ]
    values = {u: u.value if isinstance(u, Trial) else to_rational(u, 24) for u in unknowns}
    found = limit(formula.xreplace(values), variable, point, side)
    if not values or found is None or found.is_infinite:
        return found
    signed = {
        unknown: sympy.Dummy(real=True, positive=bool(value > 0), negative=bool(value < 0))
        for unknown, value in values.items()
    }
    general = limit(formula.xreplace(signed), variable, point, side)
    if general is not None and not general.is_infinite:
        general = general.xreplace({dummy: unknown for unknown, dummy in signed.items()})
        if order(general.xreplace(values), found) == 0:
            return general
    return found if found == 0 else None
