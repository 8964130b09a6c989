"""Running a derivation once for each case of its parameters, and joining the answers.

A derivation asks a `Case` whether inequalities hold. One that the assumptions settle is answered at
once. Any other splits the case in two, and the derivation is run again for the second half.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, groupby
from typing import Any, Generic, TypeVar

import sympy
from sympy import Expr, oo
from sympy.core.relational import Relational

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import holds
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.building import negation
from lda.calculus.formulas.printing import notation
from lda.calculus.parametric.elimination import eliminated
from lda.calculus.parametric.feasible_points import FeasiblePoints
from lda.calculus.parametric.inequalities import Facts, factors, merged
from lda.calculus.parametric.parametric_roots import ParametricRoot, named, solved
from lda.calculus.parametric.trial_values import Values, as_trials, in_symbols, satisfying
from lda.calculus.univariate.solution_sets import is_defined
from lda.errors import Error, InputError, UnsupportedError

MOST_CASES = 48
_MOST_ROUNDS = 8
_TIDYING_SECONDS = 3.0
Path = tuple[Expr, ...]
T = TypeVar("T")


class Space:
    """The values of some symbols that satisfy the assumptions.

    If `closed`, it refuses to split on a root that has no closed form.
    """

    def __init__(
        self, symbols: Iterable[Expr], assumptions: Sequence[Expr], closed: bool = False
    ) -> None:
        self.closed, self._spare = closed, _TIDYING_SECONDS
        self.assumptions = [part for a in assumptions for part in sympy.And.make_args(a)]
        self._feasible = FeasiblePoints(list(symbols), self.assumptions)
        self.symbols = self._feasible.symbols
        self.facts = cache(lambda path=(): Facts([*self.assumptions, *path]))
        self.reduced, self.sample = cache(self._reduced), cache(self._sample)
        self._names: dict[str, list[Expr]] = {}

    def name_for(self, name: str, meaning: Expr) -> str:
        """The name, with a number if it already has another meaning in some case."""
        meanings = self._names.setdefault(name, [])
        meanings += [meaning] * (meaning not in meanings)
        return name + (str(index + 1) if (index := meanings.index(meaning)) else "")

    def _reduced(self, relation: Expr, path: Path = ()) -> Expr:
        if relation in path or negation(relation) in path:
            return sympy.S(relation in path)
        found = self.facts(path).reduced(relation)
        if found.is_Relational and not (found.lhs - found.rhs).is_rational_function():
            return min(found, relation, key=sympy.count_ops)
        return found

    def optional(self, work: Callable[[], T]) -> T | None:
        """Work that only tidies an answer. All of it together has one time limit."""
        start = time.thread_time()
        found = attempt(work, 0.3) if self._spare > 0 else None
        self._spare -= time.thread_time() - start
        return found

    def pruned(self, condition: Expr, path: Path = ()) -> Expr:
        """Without the comparisons that their neighbours settle."""
        if condition.is_Relational:
            found = self.optional(lambda: self.reduced(condition, path))
            return condition if found is None or found.is_Relational else found
        if not isinstance(condition, sympy.And | sympy.Or):
            return condition
        is_and = isinstance(condition, sympy.And)
        parts = sorted(merged(condition.args, is_and), key=sympy.count_ops, reverse=True)
        for index, part in enumerate(parts):
            others = [p for p in parts[:index] + parts[index + 1 :] if p.is_Relational]
            known = path
            for other in others[::-1]:
                # One that needs a guard to be real would "prove" that guard, and so remove it.
                if self.is_defined(other, known):
                    known = (*known, other if is_and else ~other)
            parts[index] = self.pruned(part, known)
        return condition.func(*parts)

    def is_defined(self, formula: Expr, path: Path) -> bool:
        """Whether it is proved to have a finite real value throughout this case."""
        return bool(self.optional(lambda: self.facts(path).is_defined(formula)))

    def comparable(self, formula: Expr) -> Expr:
        """With real sides in each comparison, even at values that belong to another case."""

        def may_be_complex(node: Expr) -> bool:
            is_risky = isinstance(node, sympy.log) or (node.is_Pow and not node.exp.is_Integer)
            if not is_risky or not variables(node.args[0]) or node.has(ParametricRoot):
                return False
            below = sympy.Lt(node.args[0], 0, evaluate=False)
            return next(self._feasible.where([below]), None) is not None

        def real(relation: Expr) -> Expr:
            swaps = {
                node: node.func(sympy.Abs(node.args[0], evaluate=False), *node.args[1:])
                for node in relation.atoms(sympy.log, sympy.Pow)
                if may_be_complex(node)
            }
            return relation.func(*(side.xreplace(swaps) for side in relation.args), evaluate=False)

        return formula.xreplace({r: real(r) for r in formula.atoms(Relational)})

    def _sample(self, path: Path) -> Values | None:
        """Values at which these conditions hold too, if a search finds any."""
        found = next(self._where(path), None)
        if found or any(condition.has(ParametricRoot) for condition in path):
            return found
        slow = satisfying(self.symbols, [*self.assumptions, *path])
        return attempt(lambda: next(slow, None), 1.5)

    def samples(self, path: Path) -> Iterator[Values]:
        first = self.sample(path)
        return chain([first] if first else [], (v for v in self._where(path) if v != first))

    def _where(self, path: Path) -> Iterator[Values]:
        """No point meets an equation by chance, so each is solved for one of its symbols."""
        equations = [c.lhs - c.rhs for c in path if isinstance(c, sympy.Eq)]
        given = eliminated(equations, self.symbols[::-1]) or {}
        left = [c for c in (*self.assumptions, *path) if not isinstance(c, sympy.Eq)]
        others = attempt(lambda: [c.xreplace(given) for c in left]) if given else path
        for values in self._feasible.where(others) if others is not None else ():
            moved = {name: formula.xreplace(values) for name, formula in given.items()}
            if all(map(is_defined, moved.values())):
                yield values | moved

    def spread(self, count: int) -> Iterator[Values]:
        """Values that are far from the first sample, and from each other."""
        return self._feasible.spread(count)

    def explore(self, derive: Callable[[Case], T]) -> list[Leaf[T]]:
        """Every case, with the side on which a condition holds before the other."""
        scripts: list[list[bool]] = [[]]
        leaves: list[Leaf[T]] = []
        while scripts:
            if len(leaves) == MOST_CASES:
                raise InputError(
                    f"The parameters fall into more cases than the limit of {MOST_CASES}. "
                    "Assume more about them, or give some of them values with --set."
                )
            case = Case(self, scripts.pop(), scripts)
            try:
                found: T | Error = derive(case)
            except Error as fault:
                found = fault
            leaves.append(Leaf(case.path, tuple(case.presumed), found, case.definitions))
        return leaves


@dataclass(frozen=True)
class Leaf(Generic[T]):
    path: Path
    presumed: Path
    """The conditions of the path that no values were found to break, but that have no proof."""
    found: T | Error
    definitions: Sequence[str] = ()

    @property
    def doubts(self) -> Iterator[str]:
        """A sentence for each presumed condition."""
        for claim in self.presumed:
            before = " and ".join(map(notation, self.path[: self.path.index(claim)]))
            where = f", where {before}," if before else ""
            yield (
                f"The formulas{where} need {notation(claim)}. No assumed values were found "
                "that break it, but that was not proved."
            )


class Case:
    """The part of a space in which the conditions of `path` hold."""

    def __init__(self, space: Space, script: list[bool], waiting: list[list[bool]]) -> None:
        self.space, self._script, self._waiting = space, script, waiting
        self._taken: list[bool] = []
        self.path: Path = ()
        self.presumed: list[Expr] = []
        self.definitions: list[str] = []
        """A sentence for each root that has no closed form."""

    @property
    def sample(self) -> Values:
        found = self.space.sample(self.path)
        assert found is not None
        return found

    def holds(self, relation: Expr) -> bool:
        if not variables(relation):
            return holds(relation)
        reduced = self.space.reduced(relation, self.path)
        if not reduced.is_Relational:
            return bool(reduced)
        if self.space.closed and reduced.has(ParametricRoot):
            raise UnsupportedError("A comparison has no closed form.")
        sides = {True: reduced, False: negation(reduced)}
        possible = [way for way, side in sides.items() if self.space.sample((*self.path, side))]
        if not possible:
            raise InputError(f"{notation(reduced)} is undefined for these parameters.")
        if len(possible) == 1:
            (answer,) = possible
            self.presumed.append(sides[answer])
        elif len(self._taken) < len(self._script):
            self._taken.append(answer := self._script[len(self._taken)])
        else:
            self._waiting.append([*self._taken, False])
            self._taken.append(answer := True)
        self.path = (*self.path, sides[answer])
        return answer

    def tried(self, describe: Callable[[Mapping[Expr, Expr]], T]) -> T:
        """Run a numerical algorithm on trial values, and split on each comparison that it makes."""
        for _ in range(_MOST_ROUNDS):
            record: list[Expr] = []
            found = describe(as_trials(self.sample, [*self.space.assumptions, *self.path], record))
            if all(self.holds(in_symbols(seen)) for seen in dict.fromkeys(record)):
                return found
        raise UnsupportedError("The law changes its form too often as its parameters vary.")

    def without_square_roots(self, formula: Expr) -> Expr:
        """With √(u²) as u or −u, wherever a radicand is the square of a rational function."""
        roots = {}
        for power in formula.atoms(sympy.Pow):
            is_root = power.exp.is_Rational and power.exp.q == 2
            if is_root and power.base.is_rational_function() and variables(power.base):
                square = attempt(power.base.factor, 0.3) or power.base
                pairs = [factor.as_base_exp() for factor in sympy.Mul.make_args(square)]
                if all((base.is_positive and base.is_number) or k.is_even for base, k in pairs):
                    root = sympy.Mul(*(base ** (k / 2) for base, k in pairs))
                    roots[power] = (root if self.above(root, 0, True) else -root) ** power.exp.p
        rational = formula.xreplace(roots)
        return (attempt(rational.factor) or rational) if roots else formula

    def above(self, first: Expr, second: Expr | int = 0, weakly: bool = False) -> bool:
        """Whether first > second, or ≥ if weakly. Either may be infinite."""
        second = sympy.S(second)
        if first == second:
            return weakly
        if {first, second} & {oo, -oo}:
            return bool(first == oo or second == -oo)
        return self.holds(sympy.Rel(first, second, ">=" if weakly else ">", evaluate=False))

    def sign(self, formula: Expr) -> int:
        return 1 if self.above(formula) else -1 if self.above(-formula) else 0

    def least(self, items: Sequence[T], key: Callable[[T], Expr]) -> T:
        """The first of the lowest."""
        best = items[0]
        for item in items[1:]:
            best = best if self.above(key(item), key(best), weakly=True) else item
        return best

    def root(
        self, name: str, equation: Expr, rising: Expr, variable: Expr, low: Expr, high: Expr
    ) -> Expr:
        """A name for the point between low and high at which both formulas vanish."""
        found = solved(self.space.name_for(name, equation), rising, variable, low, high)
        if isinstance(found, ParametricRoot):
            ends = [notation(named(e)) for e in (low, variable, high) if not e.is_infinite]
            where = f"{ends[1]} > {ends[0]}" if high.is_infinite else " < ".join(ends)
            self.definitions.append(
                f"{notation(named(found))} has no closed form. It is the root of "
                f"{notation(named(equation))} = 0 with {where}."
            )
        return found

    def sqrt(self, square: Expr) -> Expr:
        """The root of a formula that is not negative, with its square factors taken outside."""
        outside = inside = sympy.S.One
        for base, power in factors(square):
            half = int(power / 2)
            inside *= base ** (power - 2 * half)
            if half:
                is_positive = half % 2 == 0 or self.above(base, weakly=True)
                outside *= (base if is_positive else -base) ** half
        return outside * sympy.sqrt(inside)


Branch = tuple[Path, Any]


def _folded(branches: Sequence[Branch], join: Callable[..., Any], depth: int = 0) -> Any:
    """Join the two sides of each split, from the last split up to the first."""
    path, value = branches[0]
    if len(branches) == 1 and len(path) <= depth:
        return value
    inside = [branch for branch in branches if branch[0][depth] == path[depth]]
    outside = [branch for branch in branches if branch[0][depth] != path[depth]]
    other = _folded(outside, join, depth + 1) if outside else None
    return join(path[:depth], path[depth], _folded(inside, join, depth + 1), other)


def piecewise(space: Space, branches: Sequence[Branch]) -> Expr:
    """One formula for the values in some cases. It says nothing of the cases that are left out."""

    def join(path: Path, test: Expr, value: Expr, other: Expr | None) -> Expr:
        if other is None or other == value:
            return value
        pair = sympy.Tuple(value, other)
        is_plain = not pair.has(sympy.Piecewise, sympy.Min, oo, -oo)
        lower = sympy.Ge(other, value, evaluate=False)
        reduced = space.facts(path).reduced
        is_least = is_plain and space.optional(lambda: reduced(lower) == reduced(test))
        if is_least and space.is_defined(pair, path):  # Min works out both, in either case.
            return sympy.Min(value, other, evaluate=False)
        inner = [(v, space.pruned(sympy.And(test, c), path)) for v, c in _pieces(value)]
        # SymPy would join equal neighbours itself, in a normal form of exponential size.
        runs = groupby([*inner, *_pieces(other)], key=lambda piece: piece[0])
        pieces = [(v, sympy.Or(*(c for _, c in run))) for v, run in runs]
        return sympy.Piecewise(*pieces, evaluate=False)

    return _folded(branches, join)


def _pieces(value: Expr) -> Sequence[tuple[Expr, Expr]]:
    pieces = value.args if isinstance(value, sympy.Piecewise) else [(value, sympy.true)]
    return [(formula, condition) for formula, condition in pieces]


def condition(space: Space, branches: Sequence[Branch]) -> Expr:
    """One condition for those in some cases. It is false in the cases that are left out."""

    def join(path: Path, test: Expr, value: Expr, other: Expr | None) -> Expr:
        other = sympy.false if other is None else other
        if value == other:
            return value
        if sympy.true in (value, other):
            found = test | other if value == sympy.true else negation(test) | value
        else:
            found = (test & value) | (negation(test) & other)
        return space.pruned(found, path)

    return _folded(branches, join)
