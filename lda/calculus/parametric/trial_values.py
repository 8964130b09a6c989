"""Trial values for free parameters: numbers that satisfy a list of conditions."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice

import sympy
from sympy import Expr, Rational
from sympy.core.relational import Relational

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import between, order, to_rational
from lda.calculus.arithmetic.implicit import Trial, variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.tape import excess
from lda.calculus.formulas.building import negation
from lda.calculus.formulas.printing import notation
from lda.calculus.univariate.solution_sets import evaluate, solution_set
from lda.errors import Error, InputError

Values = dict[Expr, Expr]

_MOST_STEPS = 150
_PRIMES = (3, 5, 7, 11, 13, 17, 19, 23)
_SCALES = (1, Rational(1, 29), -1, Rational(1, 2), Rational(-1, 31), 37, Rational(1, 10**4), 10**4)


def _points(part: Interval, prime: int, scale: Expr) -> Iterator[Expr]:
    """A point of the interval, irregular so that no two quantities tie by accident."""
    size = prime * abs(scale)
    if part.is_point:
        yield part.low
    elif part.surrounds(prime * scale):
        yield prime * scale
    elif part.high.is_infinite:
        yield to_rational(part.low) + size * max(1, abs(to_rational(part.low)) / 64)
    elif part.low.is_infinite:
        yield to_rational(part.high) - size * max(1, abs(to_rational(part.high)) / 64)
    else:
        share = size / (size + 4) if scale > 0 else 4 / (size + 4)
        inside = part.low + (part.high - part.low) * share
        yield inside if inside.is_Rational else between(inside, (inside + part.high) / 2)


def _is_rational(condition: Expr) -> bool:
    return all((r.lhs - r.rhs).is_rational_function() for r in condition.atoms(Relational))


@lru_cache(maxsize=256)
def _room(symbol: Expr, *conditions: Expr) -> list[Interval]:
    """Where conditions on one symbol hold; the whole line if that cannot be found."""
    try:
        return solution_set(sympy.And(*conditions), symbol, Interval())
    except Error:
        return [Interval()]


def _projected(conditions: Sequence[Expr], symbol: Expr) -> list[Expr]:
    """What the linear conditions leave to one symbol, by Fourier-Motzkin elimination."""
    rows: set[tuple[Expr, bool]] = set()  # g > 0 if strict, and else g ≥ 0.
    for g, kind in (excess(c) for c in conditions if c.is_Relational and c.rel_op != "!="):
        if all(g.diff(name).is_Rational for name in variables(g)):
            rows |= {(g, kind == ">")} | ({(-g, False)} if kind == "==" else set())
    for other in sorted({name for g, _ in rows for name in variables(g)} - {symbol}, key=str):
        below, above = ([r for r in rows if side * r[0].diff(other) > 0] for side in (1, -1))
        rows -= {*below, *above}
        if len(below) * len(above) <= _MOST_STEPS:
            rows |= {
                (sympy.expand(f / f.diff(other) - g / g.diff(other)), first or second)
                for f, first in below
                for g, second in above
            }
    return sorted((g > 0 if strict else g >= 0 for g, strict in rows), key=str)


class _Search:
    """Backtracking, one symbol at a time, over the set that the others leave it.

    Transcendental conditions are slow to solve, so unless it is thorough it only tests them.
    """

    def __init__(self, symbols: Sequence[Expr], variant: int, thorough: bool) -> None:
        self.symbols, self.variant, self.thorough, self.steps = symbols, variant, thorough, 0

    def candidates(self, symbol: Expr, conditions: Sequence[Expr]) -> list[Expr]:
        own = [c for c in conditions if variables(c) == {symbol}] + _projected(conditions, symbol)
        parts = _room(symbol, *(c for c in own if self.thorough or _is_rational(c)))
        index = self.symbols.index(symbol)
        prime = _PRIMES[(index * (1 - 2 * (self.variant % 2)) + self.variant) % len(_PRIMES)]
        first = self.variant * (index + 1) % 5
        scales = map(sympy.S, _SCALES[first:] + _SCALES[:first])
        found = [p for scale in scales for part in parts[::-1] for p in _points(part, prime, scale)]
        return list(dict.fromkeys(found))

    def solve(self, conditions: Sequence[Expr], values: Values) -> Values | None:
        left = [symbol for symbol in self.symbols if symbol not in values]
        self.steps += 1
        if sympy.false in conditions or self.steps > _MOST_STEPS:
            return None
        if not left:
            return values
        symbol = max(left, key=lambda s: sum(variables(c) == {s} for c in conditions))
        for value in self.candidates(symbol, conditions):
            reduced = [_given(c, symbol, value) for c in conditions]
            if (found := self.solve(reduced, {**values, symbol: value})) is not None:
                return found
        return None


def _given(condition: Expr, symbol: Expr, value: Expr) -> Expr:
    if variables(condition) <= {symbol}:
        return evaluate(condition, {symbol: value})
    reduced = attempt(lambda: condition.xreplace({symbol: value}))
    return sympy.false if reduced is None else reduced


def _flattened(conditions: Iterable[Expr]) -> list[Expr]:
    return [part for condition in conditions for part in sympy.And.make_args(condition)]


def satisfying(
    symbols: Iterable[Expr], conditions: Iterable[Expr], thorough: bool = False
) -> Iterator[Values]:
    """Several different choices of exact values that satisfy the conditions; none if none is found.

    The search is deterministic. It is exhaustive in one symbol, but not in several.
    """
    flat = _flattened(conditions)
    names = sorted({*symbols}.union(*map(variables, flat)), key=str)
    seen: list[Values] = []
    for variant in range(8):
        found = _Search(names, variant, thorough).solve(flat, {})
        if found is not None and found not in seen:
            seen.append(found)
            yield found
        elif variant and not seen:
            return


def trial_values(
    symbols: Iterable[Expr], conditions: Iterable[Expr], count: int = 1
) -> list[Values]:
    """Between one and `count` choices of values that satisfy the conditions.

    >>> a, b = sympy.symbols("a b", real=True)
    >>> trial_values([a, b], [a > 0, b > a])
    [{a: 3, b: 5}]
    """
    flat = _flattened(conditions)
    names = list(symbols)
    searches = (list(islice(satisfying(names, flat, way), count)) for way in (False, True))
    found = next(filter(None, searches), [])
    if not found:
        raise InputError(
            f"No values of the parameters were found with {' and '.join(map(notation, flat))}. "
            "These assumptions contradict each other or the law, or leave very little room. "
            "Correct them, or give the parameters values."
        )
    return found


def may_fail(
    claim: Expr, conditions: Iterable[Expr], symbols: Iterable[Expr] = ()
) -> Values | None:
    """Values at which the conditions hold and the claim does not, if the search finds any."""
    return next(satisfying(symbols, [*conditions, negation(claim)]), None)


def _is_positive(symbol: Expr, conditions: Sequence[Expr]) -> bool:
    parts = _room(symbol, *(c for c in conditions if variables(c) == {symbol}))
    return all(order(part.low, sympy.S.Zero) >= 0 and sympy.S.Zero not in part for part in parts)


def as_trials(
    values: Mapping[Expr, Expr], conditions: Iterable[Expr], record: list[Expr]
) -> dict[Expr, Trial]:
    """A `Trial` for each symbol, known to be positive where its own conditions say so.

    Every comparison that rests on the values is appended to `record`.
    """
    flat = _flattened(conditions)
    return {
        symbol: Trial(
            symbol,
            to_rational(value, 256),
            record,
            **({"positive": True} if _is_positive(symbol, flat) else {}),
        )
        for symbol, value in values.items()
    }


def simplest(claims: Sequence[Expr], given: Sequence[Expr]) -> list[Expr]:
    """The claims less those that follow from the rest, each solved for its only symbol."""
    kept = list(claims)
    for claim in claims:
        others = [other for other in kept if other != claim]
        if may_fail(claim, [*given, *others]) is None:
            kept = others
    return [part for claim in kept for part in _solved(claim)]


def _solved(claim: Expr) -> list[Expr]:
    if len(variables(claim)) == 1:
        (symbol,) = variables(claim)
        parts = _room(symbol, claim)
        if len(parts) == 1 and not parts[0].is_point and parts[0] != Interval():
            kinds = ((-1, ">"), (1, "<"))
            ends = [(parts[0].end(s), kind + "=" * parts[0].holds(s)) for s, kind in kinds]
            return [sympy.Rel(symbol, end, kind) for end, kind in ends if not end.is_infinite]
    terms = sympy.Add.make_args(claim.lhs - claim.rhs)
    right = -sympy.Add(*(term for term in terms if term.could_extract_minus_sign()))
    return [sympy.Rel(sympy.Add(*terms) + right, right, claim.rel_op, evaluate=False)]


def in_symbols(formula: Expr) -> Expr:
    """The formula with each trial written as the symbol that it stands for."""
    return formula.xreplace({trial: trial.symbol for trial in formula.atoms(Trial)})
