"""A condition as a union of clauses, each of which is some smooth inequalities that all hold."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import holds, sign
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.tape import excess
from lda.calculus.formulas.building import negation
from lda.calculus.formulas.curvature import is_convex
from lda.errors import InputError, UnsupportedError

MOST_CLAUSES = 512
_FACTORED_VARIABLES, _FACTORED_SIZE = 6, 60
"""A sum with more variables or operations than these takes too long to factor."""
_KINKS = (sympy.Abs, sympy.Min, sympy.Max, sympy.sign, sympy.Piecewise)


class Inequality(NamedTuple):
    """formula ≥ 0, or formula > 0 if it is strict."""

    formula: Expr
    strict: bool = False


Clause = frozenset[Inequality]
Union = list[Clause]
_ALWAYS: Union = [frozenset()]


def _limited(count: int) -> None:
    if count > MOST_CLAUSES:
        raise InputError(
            f"The region falls into more smooth pieces than the limit of {MOST_CLAUSES}. "
            "Write it with fewer abs, min, max and or."
        )


def _either(*unions: Union) -> Union:
    joined = list(dict.fromkeys(itertools.chain(*unions)))
    _limited(len(joined))
    return [clause for clause in joined if not any(other < clause for other in joined)]


def _both(*unions: Union) -> Union:
    joined = _ALWAYS
    for union in unions:
        _limited(len(joined) * len(union) // 8)
        joined = _either([first | second for first in joined for second in union])
    return joined


def _ways(formula: Expr) -> int:
    """Into how many smooth formulas its outermost kinks split it."""
    if isinstance(formula, _KINKS) and formula.free_symbols:
        return max(2, len(formula.args))
    return math.prod(map(_ways, formula.args)) if formula.is_Add or formula.is_Mul else 1


class Comparer(Protocol):
    """Decides what does not depend on the variables, which may hold free parameters."""

    def holds(self, relation: Expr) -> bool: ...

    def sign(self, formula: Expr) -> int: ...

    def sqrt(self, square: Expr) -> Expr: ...


class _Splitter:
    def __init__(self, variables: Sequence[Expr], comparer: Comparer | None) -> None:
        self.variables = frozenset(variables)
        self.holds = comparer.holds if comparer else holds
        self.sign = comparer.sign if comparer else lambda constant: sign(constant) or 0
        self.sqrt = comparer.sqrt if comparer else sympy.sqrt
        self.visits = 0

    def moves(self, formula: Expr) -> bool:
        return not self.variables.isdisjoint(formula.free_symbols)

    def condition(self, condition: Expr) -> Union:
        if isinstance(condition, sympy.And | sympy.Or):
            join = _both if isinstance(condition, sympy.And) else _either
            return join(*map(self.condition, condition.args))
        if not self.moves(condition):
            return _ALWAYS if self.holds(condition) else []
        difference, kind = excess(condition)
        if kind in ("==", "!="):
            sides = (self.inequality(s * difference, kind == "!=") for s in (1, -1))
            return _both(*sides) if kind == "==" else _either(*sides)
        return self.inequality(difference, kind == ">")

    def inequality(self, formula: Expr, strict: bool) -> Union:
        self.visits += 1
        _limited(self.visits // 8)
        if formula.has(sympy.nan, sympy.zoo, sympy.I):
            return []
        if not self.moves(formula):
            return _ALWAYS if self.sign(formula) >= strict else []
        _limited(_ways(formula))
        nodes = [node for node in sympy.preorder_traversal(formula) if node.args]
        for node in nodes:
            if isinstance(node, sympy.floor | sympy.ceiling) and self.moves(node):
                return self.rounded(formula, node, strict)
            if isinstance(node, _KINKS) and self.moves(node):
                return _both(self.domain(formula), self.kink(formula, node, strict))
        return _both(self.domain(formula), self.smooth(formula, strict))

    def domain(self, formula: Expr) -> Union:
        """Where it has a value. A branch of a kink may have lost the part that has none."""
        if not formula.args or isinstance(formula, sympy.Piecewise):
            return _ALWAYS
        return _both(self.defined(formula), *map(self.domain, formula.args))

    def kink(self, formula: Expr, node: Expr, strict: bool) -> Union:
        def branch(value: Expr) -> Union:
            return self.inequality(formula.xreplace({node: value}), strict)

        inner = node.args[0]
        if isinstance(node, sympy.Piecewise):
            (value, test), *others = node.args
            otherwise = branch(sympy.Piecewise(*others)) if others else []
            chosen = _both(self.condition(test), branch(value))
            return _either(chosen, _both(self.condition(negation(test)), otherwise))
        if isinstance(node, sympy.sign):
            return _either(
                *(_both(self.inequality(s * inner, True), branch(sympy.S(s))) for s in (1, -1)),
                _both(self.condition(sympy.Eq(inner, 0, evaluate=False)), branch(sympy.S.Zero)),
            )
        options = [inner, -inner] if isinstance(node, sympy.Abs) else list(node.args)
        up = -1 if isinstance(node, sympy.Min) else 1
        name = sympy.Dummy(real=True)
        slope = formula.xreplace({node: name}).diff(name)
        if not slope.free_symbols:
            return (_either if up * (sign(slope) or 0) > 0 else _both)(*map(branch, options))
        cases = (
            _both(branch(a), *(self.inequality(up * (a - b), False) for b in options if b != a))
            for a in options
        )
        return _either(*cases)

    def rounded(self, formula: Expr, node: Expr, strict: bool) -> Union:
        """A bound on floor or ceil is a bound on what it rounds."""
        name = sympy.Dummy(real=True)
        line = formula.xreplace({node: name})
        slope, rest = line.diff(name), line.xreplace({name: sympy.S.Zero})
        if slope.free_symbols or rest.free_symbols or not (way := sign(slope)):
            raise UnsupportedError(
                "A region in several variables can only compare floor or ceil with a number. "
                "Write it with inequalities."
            )
        level = -way * rest / slope
        least = sympy.floor(level) + 1 if strict else sympy.ceiling(level)
        rounds_up = isinstance(node, sympy.ceiling) == (way > 0)
        return self.inequality(way * node.args[0] - least + int(rounds_up), rounds_up)

    def factors(self, formula: Expr) -> tuple[Expr, list[Expr]]:
        """A constant and some factors whose product has the sign of the formula."""
        names = formula.free_symbols
        is_small = len(names) <= _FACTORED_VARIABLES and formula.count_ops() <= _FACTORED_SIZE
        is_sum = formula.is_Add and is_small and formula.is_polynomial(*names)
        polynomial = sympy.Poly(formula, *names) if is_sum else None
        if polynomial is not None and not polynomial.is_linear and polynomial.domain.is_Numerical:
            formula = sympy.factor(formula)
        constant, product = formula.as_independent(*self.variables, as_Add=False)
        return constant, [
            f.base ** (2 - f.exp % 2) if f.is_Pow and f.exp.is_Integer and f.exp > 0 else f
            for f in sympy.Mul.make_args(product)
        ]

    def product(self, first: Expr, rest: Expr, strict: bool) -> Union:
        """Where two factors have the same sign. A product hides its faces and its double zeros
        from a search: x·y ≤ 0 has no interior if x and y cannot be negative.
        """
        return _either(
            *(_both(*(self.inequality(s * f, strict) for f in (first, rest))) for s in (1, -1))
        )

    def defined(self, node: Expr) -> Union:
        """Where a root or a logarithm exists."""
        inner = node.args[0]
        if not self.moves(inner):
            return _ALWAYS
        if isinstance(node, sympy.log) or (node.is_Pow and not node.exp.is_Integer):
            strict = not (node.is_Pow and node.exp.is_positive)
            return _ALWAYS if inner.is_nonnegative else self.inequality(inner, strict)
        if isinstance(node, sympy.asin | sympy.acos | sympy.atanh):
            return _both(self.inequality(1 - inner, False), self.inequality(1 + inner, False))
        return _ALWAYS

    def smooth(self, formula: Expr, strict: bool) -> Union:
        """Without poles or factors, and with an outer root, exponential or logarithm undone."""
        poles = (p for p in formula.atoms(sympy.Pow) if p.exp.is_negative and self.moves(p.base))
        if any(True for _ in poles):
            top, bottom = formula.as_numer_denom()
            if self.moves(bottom):
                return self.quotient(top, bottom, strict)
        rest, moving = formula.as_independent(*self.variables, as_Add=True)
        factor, outer = moving.as_independent(*self.variables, as_Add=False)
        if not (direction := self.sign(factor)):
            return self.inequality(rest, strict)
        level = -rest / factor
        if isinstance(outer, sympy.log):
            return self.inequality(direction * (outer.args[0] - sympy.exp(level)), strict)
        root = outer.is_Pow and outer.exp == sympy.S.Half
        if root or isinstance(outer, sympy.exp):
            if not self.holds(sympy.Rel(level, 0, ">=" if root else ">", evaluate=False)):
                return _ALWAYS if direction > 0 else []
            undone = level**2 if root else sympy.log(level)
            return self.inequality(direction * (outer.args[0] - undone), strict)
        if outer.is_Pow and outer.exp == 2 and self.holds(sympy.Ge(level, 0, evaluate=False)):
            bound = self.sqrt(level)
            sides = (self.inequality(direction * (s * outer.base - bound), strict) for s in (1, -1))
            return (_either if direction > 0 else _both)(*sides)
        if len(formula.free_symbols) > 1 and formula.free_symbols <= self.variables:
            constant, (first, *more) = self.factors(formula)
            if more:
                return self.product(first, sympy.Mul(constant, *more), strict)
            if first.is_Pow and first.exp == 2 and constant * first != formula:
                return self.inequality(constant * first, strict)
        for term in sympy.Add.make_args(moving):
            if self.is_bent_root(-term) and (others := formula - term).is_polynomial():
                squared = Inequality(sympy.expand(others**2 - term**2), strict)
                return _both(self.inequality(others, strict), [frozenset({squared})])
        return [frozenset({Inequality(formula, strict)})]

    def is_bent_root(self, term: Expr) -> bool:
        """Whether it is a positive multiple of the root of a concave formula. Squaring then
        loses no concavity, and removes an infinite slope.
        """
        factor, root = term.as_independent(*self.variables, as_Add=False)
        is_root = root.is_Pow and root.exp == sympy.S.Half and self.sign(factor) == 1
        return bool(is_root) and is_convex(-root.base, dict.fromkeys(self.variables, Interval()))

    def quotient(self, top: Expr, bottom: Expr, strict: bool) -> Union:
        signed = [
            factor.as_base_exp()[0] if factor.as_base_exp()[1].is_odd else factor
            for factor in sympy.Mul.make_args(bottom)
            if not (factor.is_nonnegative or (factor.is_Pow and not factor.exp.is_Integer))
        ]
        divisor = sympy.Mul(*signed)
        cases = (
            _both(divides, self.inequality(s * top, strict))
            for s in (1, -1)
            if (divides := self.inequality(s * divisor, True))
        )
        # A factor that is never negative may still vanish, and 0/0 is in no region.
        factors = (f for f in sympy.Mul.make_args(bottom) if f.is_nonnegative and not f.is_positive)
        return _both(_either(*cases), *(self.inequality(f, True) for f in factors))


def clauses(
    condition: Expr, variables: Sequence[Expr], comparer: Comparer | None = None
) -> list[tuple[Inequality, ...]]:
    """The clauses, in an order that does not depend on how the condition was written.

    >>> x, y = sympy.symbols("x y", real=True)
    >>> [[g.formula for g in clause] for clause in clauses((abs(x) >= 1) & (y >= 2), [x, y])]
    [[-x - 1, y - 2], [x - 1, y - 2]]
    """
    found = _Splitter(variables, comparer).condition(condition)
    return sorted((tuple(sorted(clause, key=str)) for clause in found), key=str)
