"""The verbs `probability` and `quantile`: the answer at one n, with no simulation."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.constants import ONE, ZERO, order, to_float
from lda.calculus.arithmetic.decimals import bits_for, correct_digits, interval_of, real_of
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.arithmetic.isolation import isolated
from lda.calculus.arithmetic.real import Real
from lda.calculus.formulas.building import relation
from lda.calculus.formulas.parser import expression
from lda.calculus.integration.piece import Height, X
from lda.errors import InputError, PrecisionError
from lda.problems.mean import SampleMean
from lda.problems.problem import Common, Problem
from lda.problems.ruin import Ruin
from lda.render.numbers import DIGITS, SHOWN_DIGITS, is_asked
from lda.theory.exact.contour import Value
from lda.theory.exact.distribution import EFFORT, working
from lda.theory.exact.leaves import exactly
from lda.theory.exact.problems import Question
from lda.theory.exact.quantile import Quantile as QuantileSearch
from lda.workflow.arguments import digits_of, problem_of
from lda.workflow.deriving import LawAlone
from lda.workflow.influence import influence_on
from lda.workflow.kinds import kind_of
from lda.workflow.planning import LARGEST_N
from lda.workflow.records import Result, echo, real, stated

_TINY_TAIL = re.compile(r"\s*(\d{1,30}\.?\d{0,30})[eE]-(\d{4,7})\s*")
"""A decimal that is too small for a formula to hold as a fraction."""


@dataclass(frozen=True, kw_only=True)
class Probability(Result):
    """Every digit is correct and `interval` holds the truth: by proof, for an `enclosure`.

    If not even the first digit is known, the probability and its logarithm have the value None.
    """

    kind = "probability"
    n: int | float
    probability: Real
    log_probability: Real
    interval: tuple[str, str]
    method: str
    evidence: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Quantile(Result):
    """The least q with P(Sₙ/n > q) ≤ tail, and q + E(Sₙ/n − q)⁺/tail. `interval` holds q.

    For ruin q is the least capital that is lost with at most that probability, and n is None.
    """

    kind = "quantile"
    n: int | None
    tail: Real
    quantile: Real
    shortfall: Real
    interval: tuple[str, str]
    method: str
    evidence: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def _provenance(found: Value, digits: int, shown: arb) -> dict[str, Any]:
    known = correct_digits(shown, digits)
    is_short = 0 < known < (digits if is_asked(digits) else SHOWN_DIGITS)
    return {
        "method": "; ".join(found.methods) or "the ends of the support",
        "evidence": "enclosure" if found.is_proved else "numerical",
        "notes": (f"Only {known} digit(s) could be established, so no more are shown.",) * is_short,
    }


def question(problem: Problem, n: Expr, effort: float = EFFORT) -> Question:
    problem.require_values()
    if n > LARGEST_N:
        raise InputError("n is past the limit of 1e12. Use analyze for the rate of decay.")
    return kind_of(problem).question(problem, n, effort)


@isolated
def probability(problem: Problem, n: Any = None, *, digits: int = DIGITS) -> Probability:
    """The probability of the event at one n, which is 1 unless given, to correct digits only.

    >>> claims = SampleMean("Compound(Poisson(4), Gamma(5, scale=1))", sum="x > 300")
    >>> probability(claims, digits=12).probability.value
    '6.94832252743e-35'
    """
    problem, digits = problem_of(problem, n), digits_of(digits)
    if n is None and problem.n is None and isinstance(problem, Ruin):
        raise InputError("For ruin, n is the initial capital. Give it, as in --n 100.")
    size = problem.speed(1 if n is None and problem.n is None else n)
    found = question(problem, size).probability(bits_for(digits))
    warnings = influence_on(problem, size)
    with working(bits_for(digits)):
        value = found.ball
        is_known = correct_digits(value, digits) > 0
        logarithm = arb.neg_inf() if value.is_zero() else found.logarithm
        low, high = interval_of(value, digits + 1)
        return Probability(
            **echo(problem, digits, n=n),
            n=int(size) if size.is_Integer else to_float(size),
            probability=real_of(value, digits) if is_known else Real(None),
            log_probability=real_of(logarithm, digits) if is_known else Real(None),
            interval=(low if value > 0 else "0", high if value < 1 else "1"),
            warnings=warnings,
            **_provenance(found.rest, digits, value),
        )


def _tail_of(value: object) -> Expr:
    if tiny := _TINY_TAIL.fullmatch(value if isinstance(value, str) else ""):
        return _tail_of(
            expression(tiny[1]) * sympy.exp(Height(X * sympy.log(10), -expression(tiny[2])))
        )
    tail = value if isinstance(value, Expr) else expression(value, "The tail")
    if variables(tail) or tail.is_infinite or not order(ZERO, tail) < 0 < order(ONE, tail):
        raise InputError(
            f"The tail must be a probability above 0 and below 1, not {value}. "
            "For the 99.5 % quantile, write 0.005."
        )
    return tail


def _influence_at(problem: Problem, level: Expr, n: Expr) -> tuple[str, ...]:
    """That of one observation on the chance of reaching a quantile."""
    if isinstance(problem, Ruin):
        return influence_on(problem, level) if level > 0 else ()
    return influence_on(SampleMean(problem.model, relation(X, level, ">=")), n)


@isolated
def quantile(
    law: Any,
    tail: Any,
    n: Any = None,
    *,
    statistic: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    title: str | None = None,
    digits: int = DIGITS,
) -> Quantile:
    """The level that the mean of n exceeds with this probability, and the expected shortfall.

    It takes a law, or a problem whose event it ignores. For ruin it gives the capital needed.

    >>> quantile("Exponential(rate=1)", 1e-9, n=50, digits=10).quantile.value
    '2.093175987'
    """
    digits, chance = digits_of(digits), _tail_of(tail)
    if isinstance(law, Problem):
        given = problem = problem_of(law, n)
    else:
        given = LawAlone(law, statistic, Common(parameters=parameters, title=title, n=n))
        problem = SampleMean(given.model, sympy.true, n=given.n)
    size = problem.speed(1 if n is None and problem.n is None else n)
    asked = question(problem, size)
    if asked.distribution is None:
        raise InputError("The premiums do not exceed the claims, so no capital prevents ruin.")
    search = QuantileSearch(asked.distribution, chance, bits_for(digits))
    shortfall = search.shortfall()
    warnings = _influence_at(problem, search.low / asked.unit, size)
    with working(bits_for(digits)):
        level, beyond = (v * exactly(1 / asked.unit) for v in (search.value, shortfall))
        negligible = asked.distribution.search.scale * 1e-9 / to_float(asked.unit)

        def is_known(value: arb) -> bool:
            is_infinite = value > 0 and not value.is_finite()
            return bool(correct_digits(value, digits) or is_infinite or abs(value) < negligible)

        if not is_known(level.ball):
            low, high = interval_of(level.ball, 3)
            raise PrecisionError(
                f"The quantile lies between {low} and {high}, but not even its first digit could "
                "be established: the tail there is too close to the one asked for. Change that "
                "a little, or ask for a less extreme one."
            )
        is_atom = search.low == search.high
        echoed = echo(problem, digits) | stated(given, digits, n=n, tail=tail)
        echoed["event"] = None
        return Quantile(
            **echoed,
            n=None if isinstance(problem, Ruin) else int(size),
            tail=real(chance, digits),
            quantile=real(search.low / asked.unit, digits)
            if is_atom
            else real_of(level.ball, digits),
            shortfall=real_of(beyond.ball, digits) if is_known(beyond.ball) else Real(None),
            interval=interval_of(level.ball, digits + 1),
            warnings=warnings,
            **_provenance(level + beyond, digits, level.ball),
        )
