"""The claims of a result, as plain data, against what the checker has shown."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sympy import Expr

from lda.calculus.arithmetic.implicit import variables
from lda.calculus.arithmetic.real import decimal
from lda.calculus.formulas.parser import expression
from lda.certificates.checker import Checker, Evidence
from lda.certificates.digits import difference, has_digits, known_digits
from lda.certificates.records import Certificate, require
from lda.certificates.statement import Enclosure, exactly
from lda.errors import InputError
from lda.problems.schemes import BestTwist, Scheme

Data = Mapping[str, Any]
_VERDICTS = {"efficient": True, "inefficient": False}
_FORMULA_DIGITS = 40
"""A formula is checked to so many more digits than its decimal. A gap's bounds have 77 to spare."""
_FLOAT_DIGITS = 10
"""What a Λ in floats usually leaves of a number."""


@dataclass(frozen=True)
class Finding:
    holds: bool | None
    """None if it is neither proved nor disproved."""
    evidence: Evidence


def _all(answers: Sequence[bool | None]) -> bool | None:
    return False if False in answers else None if None in answers else True


def _digits_claimed(checker: Checker, number: Enclosure, digits: int) -> int:
    """Where Λ has few digits, a short decimal is not exact. It still claims half of those that are
    known, or 1e9 would pass for any number up to 2e9.
    """
    if checker.statement.has_few_digits:
        return max(1, min(digits, known_digits(number, _FLOAT_DIGITS) // 2))
    return digits


def _is_right(checker: Checker, number: Enclosure, real: Any, digits: int) -> bool | None:
    """A Real's decimal, and its formula if the notation can read that. A formula claims every
    digit, however few the file asks for.
    """
    require(isinstance(real, Mapping) and isinstance(real.get("value"), str), "a number is missing")
    digits = _digits_claimed(checker, number, digits)
    answers = [has_digits(number, real["value"], digits)]
    with suppress(InputError):
        formula = expression(real["exact"]) if isinstance(real.get("exact"), str) else None
        if formula is not None and not variables(formula):
            more = digits + _FORMULA_DIGITS
            answers.append(has_digits(number, decimal(formula, more), more))
    return _all(answers)


def _are_right(checker: Checker, numbers: Sequence[Expr], reals: Any, digits: int) -> bool | None:
    if not isinstance(reals, list) or len(reals) != len(numbers):
        return False
    pairs = zip(numbers, reals, strict=True)
    return _all([_is_right(checker, exactly(number), real, digits) for number, real in pairs])


def rate_finding(checker: Checker, result: Data, digits: int) -> Finding:
    """The digits of the rate, and those of the twist if the result gives one."""
    logging.getLogger(__name__).info("Checking the rate")
    holds = _is_right(checker, checker.rate.value, result.get("rate"), digits)
    if holds and "twist" in result:
        twists = checker.statement.twists(checker.rate)
        holds = any(_are_right(checker, twist, result["twist"], digits) for twist in twists) or None
    return Finding(holds, checker.evidence(bool(holds)))


def scheme_findings(
    checker: Checker, scheme: Scheme, moment: Expr, row: Data, certificate: Certificate, digits: int
) -> tuple[Finding, Finding]:
    """The verdict, on the scheme with the parameter shown; and the moment rate with its gap."""
    logging.getLogger(__name__).info("Checking the verdict on %s", scheme.name)
    shown, claimed = (
        checker.verdict(scheme, moment, certificate),
        _VERDICTS.get(str(row.get("verdict"))),
    )
    verdict = None if None in (claimed, shown.is_efficient) else claimed == shown.is_efficient
    parameter = shown.parameter
    if not (
        checker.rate.is_impossible or (isinstance(scheme, BestTwist) and not shown.is_efficient)
    ):
        claim = checker.claim(scheme, moment, certificate)
        parameter = parameter or tuple(value for theta in claim.twists for value in theta)
    if verdict and parameter and not _are_right(checker, parameter, row.get("parameter"), digits):
        verdict = None
    number = shown.bound if row.get("lower_bound") is True else shown.moment_rate
    size = (
        _is_right(checker, number, row["moment_rate"], digits) if row.get("moment_rate") else None
    )
    if size and (gap := row.get("gap")) is not None:
        require(isinstance(gap, Mapping) and isinstance(gap.get("value"), str), "a gap is missing")
        bound = checker.rate.value.times(moment)
        own = (
            exactly(expression(0))
            if shown.is_efficient
            else difference(bound, number, gap["value"], digits)
        )
        size = _is_right(checker, own, gap, digits)
    return (
        Finding(verdict, checker.evidence(bool(verdict), shown.has_boxes)),
        Finding(size, checker.evidence(bool(size), shown.moment_has_boxes)),
    )
