"""The verbs `probability` and `quantile`: the answer at one n, with no simulation."""

import decimal
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.constants import ONE, ZERO, order, to_float
from lda.calculus.arithmetic.implicit import ImplicitConstant, variables
from lda.calculus.arithmetic.isolation import isolated
from lda.calculus.arithmetic.real import Real
from lda.calculus.formulas.parser import expression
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
from lda.workflow.kinds import kind_of
from lda.workflow.planning import LARGEST_N
from lda.workflow.records import Result, echo, real, stated

_FIRST_DIGIT_BITS = 5
"""A ball that is less accurate does not fix even one digit."""


@dataclass(frozen=True, kw_only=True)
class Probability(Result):
    """Every digit is correct and `interval` holds the truth: by proof, for an `enclosure`."""

    kind = "probability"
    n: int | float
    probability: Real
    log_probability: Real
    interval: tuple[str, str]
    method: str
    evidence: str
    notes: tuple[str, ...]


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


class _Known(ImplicitConstant):
    limited = True

    def __init__(self, found: arb) -> None:
        self._found = found

    def enclose(self, bits: int) -> arb:
        return self._found


def _bits(digits: int) -> int:
    return math.ceil(digits * math.log2(10)) + 4


def _real(found: arb, digits: int) -> Real:
    if not found.is_finite():
        return Real.of(sympy.oo if found > 0 else -sympy.oo, digits)
    is_whole = found.is_exact() and found.is_integer() and abs(found) < 1e15
    return Real.of(sympy.Integer(int(float(found))) if is_whole else _Known(found), digits)


def _interval(found: arb, digits: int) -> tuple[str, str]:
    """Rounded outwards, to no more digits than tell its ends apart."""
    digits = max(2, min(digits, int(max(found.rel_accuracy_bits(), 0) * math.log10(2)) + 2))
    middle, radius, exponent = map(int, found.mid_rad_10exp(digits + 5))

    def end(whole: int, rounding: str) -> str:
        context = decimal.Context(digits, rounding, decimal.MIN_EMIN, decimal.MAX_EMAX)
        number = context.normalize(context.scaleb(whole, exponent))
        return f"{number:f}" if -7 <= number.adjusted() < 16 else f"{number:e}"

    return end(middle - radius, decimal.ROUND_FLOOR), end(middle + radius, decimal.ROUND_CEILING)


def _provenance(found: Value, digits: int, *shown: arb) -> dict[str, Any]:
    known = min(int((ball.rel_accuracy_bits() - 1) * math.log10(2)) for ball in shown)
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
    found = question(problem, size).probability(_bits(digits))
    with working(_bits(digits)):
        value = found.ball
        if not value.is_zero() and value.rel_accuracy_bits() < _FIRST_DIGIT_BITS:
            raise PrecisionError(
                f"The probability is at most {_interval(value.abs_upper(), 2)[1]}, but not even "
                "its first digit could be established. Use estimate, which simulates."
            )
        low, high = _interval(value, digits + 1)
        return Probability(
            **echo(problem, digits, n=n),
            n=int(size) if size.is_Integer else to_float(size),
            probability=_real(value, digits),
            log_probability=_real(arb.neg_inf() if value.is_zero() else found.logarithm, digits),
            interval=(low, high if value < 1 else "1"),
            **_provenance(found.rest, digits, value),
        )


def _tail_of(value: object) -> Expr:
    tail = expression(value, "The tail")
    if variables(tail) or tail.is_infinite or not order(ZERO, tail) < 0 < order(ONE, tail):
        raise InputError(
            f"The tail must be a probability above 0 and below 1, not {value}. "
            "For the 99.5 % quantile, write 0.005."
        )
    return tail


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
    search = QuantileSearch(asked.distribution, chance, _bits(digits))
    shortfall = search.shortfall()
    with working(_bits(digits)):
        level, beyond = (v * exactly(1 / asked.unit) for v in (search.value, shortfall))
        is_zero = abs(search.value.ball) < asked.distribution.search.scale * 1e-9
        if level.ball.rel_accuracy_bits() < _FIRST_DIGIT_BITS and not is_zero:
            low, high = _interval(level.ball, 3)
            raise PrecisionError(
                f"The quantile lies between {low} and {high}, but not even its first digit could "
                "be established. Ask for a less extreme tail."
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
            else _real(level.ball, digits),
            shortfall=_real(beyond.ball, digits),
            interval=_interval(level.ball, digits + 1),
            **_provenance(level + beyond, digits, level.ball),
        )
