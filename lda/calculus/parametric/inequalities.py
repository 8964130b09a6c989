"""Proving the sign of a formula from inequalities on its symbols, and reducing inequalities.

A proof trades each inequality for a positive slack variable, until every term has the same sign.
That is complete for linear claims under linear facts, and settles most others met in practice.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import sign
from lda.calculus.arithmetic.implicit import is_closed, variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.tape import excess
from lda.calculus.parametric.parametric_roots import ParametricRoot
from lda.calculus.univariate.solution_sets import solution_set

Signs = frozenset[int]
ANY: Signs = frozenset({-1, 0, 1})
MEANING: dict[str, Signs] = {
    ">": frozenset({1}),
    ">=": frozenset({0, 1}),
    "==": frozenset({0}),
    "!=": frozenset({-1, 1}),
}
_MOST_CHARTS = 120
_DEFINED_EVERYWHERE = (sympy.exp, sympy.Abs, sympy.cosh, sympy.sinh, sympy.tanh, sympy.erf)
Polynomial = Any


def _product(first: Signs, second: Iterable[int]) -> Signs:
    return frozenset(a * b for a in first for b in second)


def _negated(signs: Signs) -> Signs:
    return frozenset(-s for s in signs)


def _substituted(p: Polynomial, index: int, top: Polynomial, bottom: Polynomial) -> Polynomial:
    """p with one variable replaced by top/bottom, times a power of the positive bottom."""
    degree = max(p.degree(index), 0)
    total = p.ring.zero
    for k in range(degree, -1, -1):
        total = total * top + p.coeff_wrt(index, k) * bottom ** (degree - k)
    return total


@dataclass(frozen=True)
class _Chart:
    """A claim and some facts, in variables of which some have a known sign."""

    claim: Polynomial
    facts: tuple[tuple[Polynomial, str], ...]
    known: tuple[Signs, ...]

    def evident(self, p: Polynomial) -> Signs:
        """The signs that it can have, judging by its terms alone."""
        terms = []
        for powers, coefficient in p.terms():
            signs = frozenset({1 if coefficient > 0 else -1})
            for power, own in zip(powers, self.known, strict=True):
                signs = _product(signs, frozenset(s**power for s in own))
            terms.append(signs)
        seen = frozenset({0}).union(*terms)
        if seen == ANY:
            return ANY
        return seen if all(0 in term for term in terms) else seen - {0}

    def _solved(self, fact: Polynomial, kind: str, index: int) -> tuple[Any, Any, Signs] | None:
        """The variable as a quotient in the fact's slack, which takes its place."""
        slope, rest = fact.coeff_wrt(index, 1), fact.coeff_wrt(index, 0)
        if fact.degree(index) != 1 or self.evident(slope) not in ({1}, {-1}):
            return None
        (way,), slack = self.evident(slope), fact.ring.gens[index]
        if kind == "==":
            return -way * rest, way * slope, ANY
        if way < 0 and self.evident(rest) == {1}:  # Bounded on both sides: keep both bounds.
            if self.known[index] == {1}:
                return rest, -slope * (1 + slack), MEANING[kind]
            if self.known[index] == {0, 1} and kind == ">":
                return rest * slack, -slope * (1 + slack), self.known[index]
        return way * (slack - rest), way * slope, MEANING[kind]

    def successors(self) -> Iterator[_Chart]:
        for place, (fact, kind) in enumerate(self.facts):
            for index in range(len(self.known)):
                if (solved := self._solved(fact, kind, index)) is None:
                    continue
                top, bottom, signs = solved
                others = self.facts[:place] + self.facts[place + 1 :]
                facts = [(_substituted(g, index, top, bottom), k) for g, k in others]
                known = (*self.known[:index], signs, *self.known[index + 1 :])
                chart = _Chart(_substituted(self.claim, index, top, bottom), (), known)
                needed = tuple((g, k) for g, k in facts if not chart.evident(g) <= MEANING[k])
                yield _Chart(chart.claim, needed, known)


@lru_cache(maxsize=2048)
def factors(formula: Expr) -> list[tuple[Expr, int]]:
    """Bases with whole powers. A power that is not whole stays inside its base."""
    product = attempt(lambda: sympy.factor(sympy.together(formula)), _seconds(formula))
    parts = (part.as_base_exp() for part in sympy.Mul.make_args(product or formula))
    return [(b, int(p)) if p.is_Integer else (b**p, 1) for b, p in parts]


class Facts:
    """Inequalities that are taken as true. Anything else in the list is ignored.

    >>> a, b = sympy.symbols("a b", real=True)
    >>> facts = Facts([a < 1, b > 1, a + b < 2])
    >>> facts.reduced((1 - a) ** 2 / 2 >= (b - 1) * (3 * b - 2 * a - 1) / 2)
    a + 3*b <= 4
    """

    def __init__(self, conditions: Sequence[Expr]) -> None:
        self._own: dict[Expr, tuple[Expr, ...]] = {}
        for c in conditions:
            if _is_solvable(c):
                (symbol,) = variables(c)
                self._own[symbol] = (*self._own.get(symbol, ()), c)
        bounds = [bound for item in self._own.items() for bound in _bounds(*item)]
        self._facts = []
        for g, kind in (excess(c) for c in (*conditions, *bounds) if c.is_Relational):
            top, bottom = sympy.together(g).as_numer_denom()
            self._facts.append((sympy.expand(top * bottom, power_exp=False), kind))
        self._known: dict[Expr, Signs] = {}

    def signs(self, formula: Expr) -> Signs:
        """The signs that could not be ruled out, wherever the formula is defined."""
        if formula not in self._known:
            self._known[formula] = ANY  # A proof must not rest on itself.
            signs = frozenset({1})
            for base, power in factors(formula):
                own = self._of_factor(base) - ({0} if power < 0 else set())
                signs = _product(signs, frozenset(s ** abs(power) for s in own))
            self._known[formula] = signs
        return self._known[formula]

    def is_defined(self, formula: Expr) -> bool:
        """Whether it is proved to have a finite real value wherever the facts hold."""
        return all(map(self._is_in_domain, sympy.postorder_traversal(formula)))

    def _is_in_domain(self, node: Expr) -> bool:
        if node.is_Pow and variables(node):
            if node.exp.is_Integer:
                return bool(node.exp > 0) or 0 not in self.signs(node.base)
            return self.signs(node.base) <= MEANING[">=" if node.exp.is_positive else ">"]
        if isinstance(node, sympy.log):
            return self.signs(node.args[0]) == {1}
        return not (node.is_Function and variables(node)) or isinstance(node, _DEFINED_EVERYWHERE)

    def _of_factor(self, base: Expr) -> Signs:
        if not variables(base):
            return frozenset({sign(base) or 0})
        own = self._of_function(base)
        if len(own) > 1:
            own &= attempt(lambda: self._of_polynomial(base), _seconds(base)) or ANY
        if len(own) > 1 and (like := self._like(base)) != base:
            own &= self.signs(like)
        return own & self._of_surd(base) if len(own) > 1 else own

    def _of_function(self, node: Expr) -> Signs:
        if not variables(node):
            return frozenset({sign(node) or 0})
        if isinstance(node, sympy.exp | sympy.cosh):
            return MEANING[">"]
        if isinstance(node, sympy.log):
            return self.signs(node.args[0] - 1)
        if node.is_Pow or isinstance(node, sympy.Abs | sympy.gamma):
            inner = self.signs(node.args[0])
            if inner == {1}:
                return inner
            is_root = isinstance(node, sympy.Abs) or (node.is_Pow and node.exp.is_Rational)
            return MEANING[">=" if 0 in inner else ">"] if is_root else ANY
        return ANY

    def _of_polynomial(self, formula: Expr) -> Signs:
        """Whatever is not a polynomial in it counts as one more variable."""
        ring, (claim, *given) = sympy.sring([formula, *(g for g, _ in self._facts)], field=True)
        if not ring.domain.is_QQ:
            return ANY
        facts = [(g, kind) for g, (_, kind) in zip(given, self._facts, strict=True)]
        found = ANY
        for g, kind in facts:
            if g and claim and g.monic() == claim.monic():
                found &= MEANING[kind] if g.LC * claim.LC > 0 else _negated(MEANING[kind])
        known = tuple(ANY if s == formula else self._of_function(s) for s in ring.symbols)
        waiting = deque([_Chart(claim, tuple(f for f in facts if f[1] != "!="), known)])
        seen = set(waiting)
        # Depth first, as a chart tends to become evident only when most facts are used.
        for _ in range(_MOST_CHARTS):
            if not waiting or len(found) <= 1:
                break
            chart = waiting.pop()
            found &= chart.evident(chart.claim)
            new = [successor for successor in chart.successors() if successor not in seen]
            seen.update(new)
            waiting.extend(sorted(new, key=lambda c: (-len(c.facts), -len(c.claim))))
        return found

    def reduced(self, relation: Expr) -> Expr:
        """An equivalent condition, less the factors whose sign is fixed; or true, or false."""
        if not relation.is_Relational:
            return relation
        formula, kind = excess(relation)
        wanted, kept = MEANING[kind], sympy.S.One
        if self.signs(formula) <= wanted or not self.signs(formula) & wanted:
            return sympy.S(self.signs(formula) <= wanted)
        waiting = deque(factors(formula))
        while waiting:
            base, power = waiting.popleft()
            signs = self.signs(base) - ({0} if power < 0 else set())
            if signs == {-1} and power % 2:
                kept = -kept
            elif 0 in signs or (len(signs) > 1 and power % 2):
                like = self._like(base)
                if like != base and any(b.is_Symbol for b, _ in factors(like)):
                    waiting.extend((b, k * power) for b, k in factors(like))
                else:
                    kept *= like ** (2 - power % 2)
        if kept.as_coeff_Mul()[1].as_base_exp()[1] == 2:
            is_tie = kind == "==" or (kind == ">=" and kept.could_extract_minus_sign())
            return tidied(kept.as_coeff_Mul()[1].base, "==" if is_tie else "!=")
        return self._on_line(tidied(kept, kind))

    def _on_line(self, relation: Expr) -> Expr:
        """A relation in one symbol is solved, within the room that its own conditions leave."""
        if not _is_solvable(relation):
            return relation
        (symbol,) = variables(relation)
        own = self._own.get(symbol, ())
        if all(_is_linear(c, symbol) for c in (*own, relation)):
            return relation
        room, holds = _parts(symbol, *own), _parts(symbol, *own, relation)
        if room is None or holds is None:
            return relation
        if holds in ([], room):
            return sympy.S(bool(holds))
        for side in (1, -1) if len(room) == len(holds) == 1 else ():
            (whole,), (part,), end = room, holds, holds[0].end(-side)
            reaches = (part.end(side), part.holds(side)) == (whole.end(side), whole.holds(side))
            if reaches and is_closed(end):
                kind = ">=" if part.holds(-side) else ">"
                return min(tidied(side * (symbol - end), kind), relation, key=sympy.count_ops)
        return relation

    def _like(self, factor: Expr) -> Expr:
        """A simpler formula with the same sign."""
        if isinstance(factor, sympy.log):
            top, bottom = sympy.together(factor.args[0] - 1).as_numer_denom()
            if self.signs(bottom) in ({1}, {-1}):
                return top * min(self.signs(bottom))
        if (parts := _around_root(factor)) is not None:
            rest, size, square = parts
            for way in (1, -1):  # Times the conjugate, whose sign is known.
                if self.signs(way * size) == {1} == self.signs(-way * rest):
                    return way * sympy.expand(size**2 * square - rest**2)
        return factor

    def _of_surd(self, formula: Expr) -> Signs:
        """a + b·√c has the sign of its larger term."""
        if (parts := _around_root(formula)) is None:
            return ANY
        rest, size, square = parts
        larger = self.signs(sympy.expand(size**2 * square - rest**2))
        return self.signs(size) if larger == {1} else self.signs(rest) if larger == {-1} else ANY


def _around_root(formula: Expr) -> tuple[Expr, Expr, Expr] | None:
    """a, b and c, if it is a + b·√c."""
    roots = [p for p in formula.atoms(sympy.Pow) if p.exp == sympy.S.Half and variables(p)]
    if len(roots) != 1 or not formula.is_Add:
        return None
    name = sympy.Dummy()
    line = formula.xreplace({roots[0]: name})
    return (
        None if line.diff(name).has(name) else (line.subs(name, 0), line.diff(name), roots[0].base)
    )


def _is_solvable(condition: Expr) -> bool:
    """Whether it has one symbol, and is short enough to solve quickly."""
    is_short = sympy.count_ops(condition) < 20 and not condition.has(ParametricRoot)
    return is_short and len(variables(condition)) == 1


def _seconds(formula: Expr) -> float:
    """Algebra seldom gains on a long formula that is not rational."""
    return 1.0 if sympy.count_ops(formula) < 30 or formula.is_rational_function() else 0.2


def _is_linear(condition: Expr, symbol: Expr) -> bool:
    """With rational coefficients, so that slack variables settle it."""
    formula = excess(condition)[0] if condition.is_Relational else sympy.nan
    return bool(formula.diff(symbol).is_Rational and formula.subs(symbol, 0).is_Rational)


@lru_cache(maxsize=512)
def _parts(symbol: Expr, *conditions: Expr) -> list[Interval] | None:
    """Where conditions on one symbol hold, each solved within those before it; None if too hard."""
    if not conditions:
        return [Interval()]
    room = _parts(symbol, *conditions[:-1])
    return room and attempt(
        lambda: [new for old in room for new in solution_set(conditions[-1], symbol, old)], 0.4
    )


def _bounds(symbol: Expr, conditions: Sequence[Expr]) -> Iterator[Expr]:
    """What conditions such as 1 − ρ² > 0 say in linear terms."""
    is_linear = all(_is_linear(condition, symbol) for condition in conditions)
    parts = None if is_linear else _parts(symbol, *conditions)
    for side, part in zip((-1, 1), (parts[0], parts[-1]) if parts else (), strict=False):
        if part.end(side).is_Rational:
            kind = ">=" if part.holds(side) else ">"
            yield sympy.Rel(side * (part.end(side) - symbol), 0, kind, evaluate=False)


def merged(conditions: Sequence[Expr], is_and: bool) -> list[Expr]:
    """With one comparison for all those of the same two sides.

    >>> a = sympy.Symbol("a", real=True)
    >>> merged([sympy.Eq(a, 1), a < 1], is_and=False)
    [a <= 1]
    """
    groups: dict[Expr, list[tuple[Expr, Signs]]] = {}
    for relation in (c for c in conditions if c.is_Relational):
        formula, kind = excess(relation)
        formula, signs = (
            (-formula, _negated(MEANING[kind])) if -formula in groups else (formula, MEANING[kind])
        )
        groups.setdefault(formula, []).append((relation, signs))
    found = [c for c in conditions if not c.is_Relational]
    for formula, group in groups.items():
        sets = [signs for _, signs in group]
        signs = ANY.intersection(*sets) if is_and else frozenset().union(*sets)
        ways = [(w, k) for w in (1, -1) for k in MEANING if _product(MEANING[k], {w}) == signs]
        if len(group) == 1 or not ways:
            found.append(group[0][0] if ways else sympy.S(bool(signs)))
        else:
            found.append(tidied(ways[0][0] * formula, ways[0][1]))
    return found


def tidied(formula: Expr, kind: str) -> Expr:
    """formula ≥ 0, or whichever kind, with its terms on the sides where a person would put them."""
    if not variables(formula):
        return sympy.S((sign(formula) or 0) in MEANING[kind])
    if formula.is_Mul and len(formula.as_coeff_Mul()[1].args) > 1 and formula.has(sympy.Add):
        is_negative = formula.could_extract_minus_sign()
        found = sympy.Rel(-formula if is_negative else formula, 0, kind)
        return found.func(0, found.lhs).reversed if is_negative and found.is_Relational else found
    constant, rest = formula.as_independent(*variables(formula), as_Add=True)
    terms = rest.as_ordered_terms()
    negative = [term for term in terms if term.could_extract_minus_sign()]
    if len(terms) == 1:
        size = abs(rest.as_coeff_Mul()[0])
        rest, constant = rest / size, constant / size
    if len(negative) == len(terms):
        found = sympy.Rel(constant, -rest, kind)
        return found.reversed if found.is_Relational else found
    right = -sympy.Add(*negative)
    return sympy.Rel(rest + right, right - constant, kind)
