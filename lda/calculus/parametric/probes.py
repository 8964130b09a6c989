"""Values of the parameters at which to test a formula: in each case, and around each boundary."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import sympy
from sympy import Expr, Rational

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.arithmetic.tape import excess
from lda.calculus.formulas.building import negation
from lda.calculus.formulas.printing import notation
from lda.calculus.parametric.cases import Path, Space
from lda.calculus.parametric.parametric_roots import ParametricRoot
from lda.calculus.parametric.substitution import side_at, truth_at
from lda.calculus.parametric.trial_values import Values
from lda.calculus.univariate.bisection import bisect

MOST_BOUNDARIES = 12
"""For one result. Each costs up to three numerical analyses."""
_SPREAD = 2
_PAIRS = 3
"""Of points on opposite sides. The segment between a pair may leave the assumed values."""
_STEP = Rational(1, 200)
"""The relative distance from a boundary. Much nearer, the numerical route leaves ties undecided."""
_LARGEST_DENOMINATOR = 10**5
_SEARCH_SECONDS = 1.0


@dataclass(frozen=True)
class Probe:
    values: Values
    on_boundary: bool = False
    """There a formula may be 0/0 or 0·log 0, and so have no value without being wrong."""
    is_far: bool = False
    """Whether it was chosen only to lie far from the other values."""

    def __str__(self) -> str:
        names = sorted(self.values, key=str)
        return ", ".join(f"{name} = {notation(self.values[name])}" for name in names)


Boundary = tuple[Path, Expr]
"""The conditions under which a comparison matters, and the comparison."""


def splits(paths: Iterable[Path]) -> Iterator[Boundary]:
    """The comparisons that led to these cases, the first of every case before the second."""
    found = [(path[:depth], test) for path in paths for depth, test in enumerate(path)]
    return iter(sorted(found, key=lambda split: len(split[0])))


def comparisons(formula: Expr, path: Path = ()) -> Iterator[Boundary]:
    """Those that a formula or a condition makes, in a Piecewise, a Min or a Max too."""
    if isinstance(formula, sympy.Piecewise):
        for piece, test in formula.args:
            yield from comparisons(test, path)
            yield from comparisons(piece, (*path, test))
            path = (*path, negation(test))
        return
    if formula.is_Relational:
        yield path, formula
    if isinstance(formula, sympy.Min | sympy.Max):
        yield from (
            (path, sympy.Gt(a, b, evaluate=False)) for a, b in combinations(formula.args, 2)
        )
    for part in formula.args:
        others = [other for other in formula.args if other != part]
        if isinstance(formula, sympy.And | sympy.Or):
            is_and = isinstance(formula, sympy.And)
            yield from comparisons(part, (*path, *(o if is_and else negation(o) for o in others)))
        else:
            yield from comparisons(part, path)


def _rounded(value: Expr, room: Expr) -> Expr:
    """The shortest decimal within `room` of a value, since long ones slow the analysis."""
    if room == 0:
        return value
    unit = sympy.Integer(10) ** math.floor(math.log10(room))
    return round(value / unit) * unit


def _close_pair(formula: Expr, first: Values, second: Values) -> tuple[Values, Values]:
    """Short decimals near where the segment between two points leaves the sign of the first."""
    side = side_at(formula, first)
    for _ in range(40):
        apart = {name: abs(first[name] - second[name]) for name in first}
        if all(apart[name] <= max(abs(first[name]), abs(second[name])) / 8 for name in first):
            break
        middle = {
            name: _rounded((first[name] + second[name]) / 2, apart[name] / 4) for name in first
        }
        found = side_at(formula, middle)
        if found == 0:
            return first, middle
        first, second = (middle, second) if found == side else (first, middle)
    return first, second


def _crossing(formula: Expr, first: Values, second: Values) -> tuple[Values, Expr, Expr]:
    """A point at which the sign changes along one axis, that axis, and the length searched."""
    side = side_at(formula, first)
    first, second = _close_pair(formula, first, second)
    for name in sorted(first, key=str):
        if side_at(formula, moved := {**first, name: second[name]}) != side:
            break
        first = moved
    start, length = first[name], second[name] - first[name]

    def at(value: Expr) -> Values:
        return {**first, name: value}

    # Each step solves for a root that has no closed form, and then the boundary is not rational.
    steps = 12 if formula.has(ParametricRoot) else 44
    share = bisect(
        lambda s: side_at(formula, at(start + Rational(float(s)) * length)) == side, 0, 1, steps
    )[1]
    found = start + Rational(float(share)) * length
    guess = found.limit_denominator(_LARGEST_DENOMINATOR)
    return at(guess if side_at(formula, at(guess)) == 0 else found), name, abs(length)


class Probes:
    """It remembers the points around each boundary, so that results which share one share them."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._found: list[list[Probe]] = []
        self._asked: dict[Boundary, list[Probe]] = {}

    def _fits(self, values: Values, path: Path) -> bool:
        return all(truth_at(c, values) for c in (*self._space.assumptions, *path))

    def _across(self, path: Path, formula: Expr, first: Values, second: Values) -> list[Probe]:
        centre, name, length = _crossing(formula, first, second)
        step, found = _STEP * (abs(centre[name]) or length), []
        for side in (-1, 1):
            for size in (step, step / 30, step / 1000):  # A case may be narrower than the step.
                near = {**centre, name: _rounded(centre[name] + side * size, size / 2)}
                if self._fits(near, path):
                    found.append(Probe(near))
                    break
        is_exact = side_at(formula, centre) == 0 and self._fits(centre, path)
        return found + [Probe(centre, on_boundary=True)] * is_exact

    def _search(self, path: Path, test: Expr) -> list[Probe]:
        formula, kind = excess(test)
        for known in self._found:
            sides = {side_at(formula, p.values) for p in known if self._fits(p.values, path)}
            if {-1, 1} <= sides:
                return known
        tests = (test, negation(test)) if kind in (">", ">=") else (formula > 0, formula < 0)
        sides_of = (islice(self._space.samples((*path, t)), _PAIRS) for t in tests)
        best: list[Probe] = []
        for first, second in zip(*sides_of, strict=False):
            if all(value.is_Rational for value in (*first.values(), *second.values())):
                best = max(best, self._across(path, formula, first, second), key=len)
            if len(best) > 1:
                break
        self._found.append(best)
        return best

    def _around(self, boundaries: Iterable[Boundary]) -> Iterator[Probe]:
        """Just to each side of each boundary, and on it where that is rational."""
        seen: list[list[Probe]] = []
        for boundary in dict.fromkeys(boundaries):
            if len(seen) == MOST_BOUNDARIES:
                return
            if not variables(sympy.Tuple(*boundary[0], boundary[1])) <= set(self._space.symbols):
                continue
            if boundary not in self._asked:
                found = attempt(lambda: self._search(*boundary), _SEARCH_SECONDS)  # noqa: B023
                self._asked[boundary] = found or []
            if self._asked[boundary] and self._asked[boundary] not in seen:
                seen.append(self._asked[boundary])
                yield from seen[-1]

    def overall(self) -> Iterator[Probe]:
        """Values far from each other, and on each edge that the assumptions include."""
        yield from (Probe(values, is_far=True) for values in self._space.spread(_SPREAD))
        for edge in self._space.assumptions:
            if isinstance(edge, sympy.Ge | sympy.Le):
                values = self._space.sample((sympy.Eq(*edge.args, evaluate=False),))
                yield from [Probe(values, on_boundary=True)] if values else []

    def of_cases(self, paths: Sequence[Path], further: Iterable[Boundary]) -> Iterator[Probe]:
        """One point in each case, then those around its boundaries and around some further ones."""
        for path in paths:
            yield from map(Probe, islice(self._space.samples(path), 1))
        yield from self._around([*splits(paths), *further])
