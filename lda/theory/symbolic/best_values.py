"""Candidates for the values of a scheme's free names that make its moment rate largest.

None is shown until the numerical route has confirmed it.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import sympy
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.infimum import Point
from lda.calculus.parametric.elimination import eliminated
from lda.calculus.parametric.parametric_roots import ParametricRoot
from lda.calculus.parametric.trial_values import Values
from lda.calculus.univariate.roots import algebraic_solutions
from lda.calculus.univariate.solution_sets import solution_set
from lda.problems.schemes import BestTwist, Linear, Scheme, Twist
from lda.theory.efficiency import Judgement, Step
from lda.theory.symbolic.solution import CaseConclusion, NoFormulaError, Solution, neat, usual

Candidate = tuple[Point, Expr]
"""A value for each name, and the moment rate there."""
_SECONDS = 1.0
_MOST_PIECES = 6


def ideal(scheme: Scheme) -> Scheme:
    """The scheme that chooses the best parameter itself, or at least an efficient one."""
    return BestTwist() if isinstance(scheme, Twist) else usual(scheme)


def _candidate(equations: Sequence[Expr], names: Point, rate: Expr | None) -> Candidate | None:
    """The values at which all these vanish, if that fixes every name."""
    found = eliminated(equations, names) or {}
    is_fixed = set(found) == set(names) and not sympy.Tuple(*found.values()).has(*names)
    return (tuple(found[n] for n in names), rate) if is_fixed and rate is not None else None


def matching(
    given: CaseConclusion | None, best: CaseConclusion | Judgement | None, names: Point
) -> Candidate | None:
    """The values that give a scheme the parameter which the theory would choose."""
    if given is None or best is None or len(given.parameter) != len(best.parameter):
        return None
    misses = [own - wanted for own, wanted in zip(given.parameter, best.parameter, strict=True)]
    return _candidate(misses, names, best.moment_rate)


def by_theorem(solution: Solution, scheme: Scheme, names: Point, moment: Expr) -> Candidate | None:
    """The large-deviations twist where that is efficient, and else the best twist or slope."""
    if solution.rate == sympy.oo:
        return None
    given, found = solution.given(scheme, moment), None
    if given is not None and (own := solution.conclusion(usual(scheme), moment)).is_efficient:
        found = _candidate(given.misses, names, own.moment_rate)
    elif given is not None and ideal(scheme) in (BestTwist(), Linear()):
        found = matching(given, solution.conclusion(ideal(scheme), moment), names)
    if found is None:
        raise NoFormulaError("no theorem gives the best value")
    return found


def _solutions(equations: Sequence[Expr], names: Point) -> list[Values]:
    """With no other symbol, a root needs no closed form."""
    name, first = names[0], equations[0]
    if len(names) == 1 and variables(first) == {name}:
        zero = sympy.Eq(first, 0, evaluate=False)
        parts = attempt(lambda: solution_set(zero, name, Interval()), _SECONDS) or []
        return [{name: part.low} for part in parts if part.is_point]
    if len(names) == 1 and (roots := algebraic_solutions(first, name, _SECONDS)):
        return [{name: root} for root in roots]
    found = attempt(lambda: sympy.solve(equations, names, dict=True, check=False), _SECONDS) or []
    return [values for values in found if set(values) == set(names)]


def by_calculus(pieces: Sequence[Expr], names: Point) -> Iterator[Candidate]:
    """Where a piece of the moment rate is stationary; then, for one name, where two pieces meet."""
    smooth = [p for p in dict.fromkeys(pieces) if p.has(*names) and not p.has(ParametricRoot)]
    systems = [([p.diff(name) for name in names], p) for p in smooth[:_MOST_PIECES]]
    if len(names) == 1:
        systems += [([p - q], p) for p, q in combinations(smooth[:_MOST_PIECES], 2)]
    for equations, piece in systems:
        for values in _solutions(equations, names):
            if variables(sympy.Tuple(*values.values())).isdisjoint(names):
                yield tuple(values[name] for name in names), piece.xreplace(values)


def best_steps(names: Point, values: Point, rate: Expr) -> tuple[Step, ...]:
    label, shown = f"the best {', '.join(map(str, names))}", tuple(map(neat, values))
    return (
        Step("best_value", label, shown if len(shown) > 1 else shown[0]),
        Step("best_moment_rate", "its moment rate", neat(rate)),
    )
