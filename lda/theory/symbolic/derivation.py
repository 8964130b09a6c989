"""The formulas of a law that may have free parameters, and the values for which they hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.formulas.printing import notation
from lda.calculus.parametric.cases import Space
from lda.calculus.parametric.trial_values import (
    Values,
    as_trials,
    in_symbols,
    may_fail,
    simplest,
    trial_values,
)
from lda.errors import Error
from lda.models.core.increments import Increments
from lda.theory.derivation import Formulas, LawDerivation
from lda.theory.symbolic.assumptions import strict
from lda.theory.symbolic.domains import domain_over_cases
from lda.theory.symbolic.law_checks import confirmed

_MOST_CASES = 6


def _case(
    model: Increments, values: Values, given: Sequence[Expr], search: bool, solvable: bool = True
) -> tuple[Formulas, list[Expr]]:
    """The formulas at some trial values, and the comparisons that led to them."""
    record: list[Expr] = []
    tried = model.given(as_trials(values, given, record))
    derivation = LawDerivation(tried, search, True, solvable)
    for law in (tried, *derivation.marginals):
        _ = law.cgf, law.finite, law.dimension == 1 and (law.variance, law.support)
    # Choosing the twists at which to check formulas makes comparisons that no formula rests on.
    start, _ = len(record), derivation.twists
    del record[start:]
    found = derivation.formulas()
    compared = (in_symbols(c) for c in record)
    return found, list(dict.fromkeys(c.canonical for c in compared if c.is_Relational))


def _typical_case(
    model: Increments, given: Sequence[Expr], search: bool
) -> tuple[Formulas, list[Expr]]:
    """The first trial values that make a valid law, with no tie that is an accident."""
    tied, faults = [], []
    for values in trial_values(model.symbols, given, _MOST_CASES):
        try:
            found, compared = _case(model, values, given, search)
        except Error as fault:
            faults.append(fault)
            continue
        if not any(isinstance(c, sympy.Eq) and may_fail(c, given) for c in compared):
            return found, compared
        tied.append((found, compared))
    if tied:
        return tied[0]
    raise faults[0]


def _holds_at(
    first: Formulas, model: Increments, values: Values, given: Sequence[Expr], search: bool
) -> bool:
    """Whether a derivation at these values of the parameters says the same."""
    try:
        second = _case(model, values, given, search, first.twist is not None)[0]
    except Error:
        return False
    at = {sympy.Symbol(s.name): value for s, value in values.items()}

    def alike(a: Any, b: Any) -> bool:
        if isinstance(a, tuple) and isinstance(b, tuple):
            return len(a) == len(b) and all(map(alike, a, b))
        if a == b or not (isinstance(a, Expr) and isinstance(b, Expr)):
            return bool(a == b)
        return bool(attempt(lambda: sympy.simplify((a - b).xreplace(at)) == 0, 0.5))

    names = ("notes", "cgf", "twist", "mean", "variance")
    return all(alike(getattr(first, name), getattr(second, name)) for name in names)


def typical_formulas(
    model: Increments, assume: Sequence[Expr], search: bool
) -> tuple[Formulas, list[Expr]]:
    """The formulas at trial values, and the further conditions that they need.

    A comparison that rests on those values is tried the other way too, and it is needed if the
    formulas then change. The caller must test the result.
    """
    model.require_distinct_names()
    if not model.symbols:
        return LawDerivation(model, search).formulas(), []
    given = [*model.constraints, *assume]
    found, compared = _typical_case(model, given, search)
    needed: list[Expr] = []
    tried = 0
    for claim in compared:
        # Beyond a strict comparison the formulas change more than they do where it ties.
        claims = [claim.weak, claim] if isinstance(claim, sympy.Gt | sympy.Lt) else [claim]
        breaking = (may_fail(own, [*given, *needed], model.symbols) for own in claims)
        values = next(filter(None, breaking), None)
        if values is not None:
            tried += 1
            if tried > _MOST_CASES or not _holds_at(found, model, values, given, search):
                needed.append(claim)
    return found, simplest(needed, given)


def derive_formulas(
    model: Increments, assume: Sequence[Expr] = (), search: bool = True
) -> Formulas:
    """Λ, its domain, Λ*, the twist and the twisted law. `search` allows slow attempts.

    With free parameters, the domain holds for all the assumed values. If the other formulas hold
    only for some, a proviso says for which.

    >>> from lda.models.core.law import as_law
    >>> derive_formulas(as_law("Gamma(shape=k, scale=s)")).twist
    (-k/x + 1/s,)
    """
    found, needed = typical_formulas(model, assume, search)
    if not model.symbols:
        return found
    if needed:
        where = " and ".join(map(notation, needed))
        note = (
            f"These formulas, apart from the domain, hold where {where}. "
            "For another case, state it with assume."
        )
        found = replace(found, provisos=(note,))
    space = Space(
        model.symbols, [*assume, *(strict(c) for c in model.constraints if c not in assume)]
    )
    return confirmed(found, needed, domain_over_cases(model, space), model, space)
