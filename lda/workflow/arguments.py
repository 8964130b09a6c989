"""Checking the arguments that the verbs share."""

import math
import numbers
import secrets
from typing import Any

import numpy as np
from sympy import Expr

from lda.calculus.formulas.parser import expression
from lda.errors import InputError
from lda.problems.catalogue import as_scheme
from lda.problems.problem import Problem
from lda.problems.schemes import Scheme
from lda.render.numbers import DIGITS
from lda.theory.symbolic.assumptions import free_names

DEFAULT_ERROR, DEFAULT_SECONDS = 0.01, 60.0
MOST_DIGITS = 1000
MOST_WORKERS = 1024


def problem_of(value: object, n: object = None) -> Problem:
    """The problem, restated for the n that a verb was given if its event depends on n."""
    if not isinstance(value, Problem):
        raise InputError(
            f"Expected a problem, but got {value!r}. Build one with lda.SampleMean, lda.Crossing "
            "or lda.Scan, or read a file with lda.load."
        )
    return value.sized(n)


def whole(value: Any, name: str, limit: float, least: int = 1) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= limit and value == int(value)):
        raise InputError(
            f"{name} must be a whole number from {least} to the limit of {limit:g}, not {value!r}."
        )
    return int(value)


def digits_of(value: object) -> int:
    return DIGITS if value is DIGITS else whole(value, "digits", MOST_DIGITS)


def above_zero(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def error_of(value: object) -> float:
    if (error := above_zero(value, "The relative error")) >= 1:
        raise InputError(f"The relative error must be below 1, not {value}. For 5 %, write 0.05.")
    return error


def moment_of(value: object) -> Expr:
    moment = expression(value, "The moment")
    if not (moment.is_number and moment.is_finite and moment > 1):
        raise InputError(f"The moment must be a number above 1, such as 2, but it is {value}.")
    return moment


def seed_of(rng: object) -> int:
    """The seed that a result records: a fresh one for None, or one drawn from a Generator."""
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(rng).integers(2**53))
    if not isinstance(rng, numbers.Integral) or int(rng) < 0:
        raise InputError(f"The seed must be a whole number ≥ 0 or a NumPy Generator, not {rng!r}.")
    return int(rng)


def free_scheme_of(value: object, problem: Problem) -> Scheme:
    """The scheme, with the problem's parameters put into its own. Other names stay free."""
    return as_scheme(value).changed(problem.resolved)


def scheme_of(value: object, problem: Problem) -> Scheme:
    """As `free_scheme_of`, but only the problem's own parameters may be free."""
    scheme = free_scheme_of(value, problem)
    for name in sorted(map(str, free_names(scheme) - problem.symbols)):
        raise InputError(f"{name} in the scheme {scheme} has no value. Write a number there.")
    return scheme


def seconds_of(value: object, default: float = math.inf) -> float:
    return default if value is None else above_zero(value, "max_seconds")
