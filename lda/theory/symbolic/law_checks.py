"""A law's formulas, as they are published, against the law with values for its parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import sympy
from sympy import Expr, Rational

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO, to_rational
from lda.calculus.parametric.cases import Space
from lda.calculus.parametric.probes import Probe, Probes, comparisons
from lda.calculus.parametric.substitution import agrees_at, truth_at
from lda.calculus.parametric.trial_values import Values
from lda.models.core.cumulant import coordinates
from lda.models.core.increments import Increments
from lda.theory.derivation import UNKNOWN_DOMAIN, Formulas, LawDerivation
from lda.theory.symbolic.domains import Domain

_SECONDS = 1.0
"""For one choice of values. A law that takes longer to build there is passed over."""
_NEAR = Rational(1, 10**6)
_FAR = 10**4
"""In units of 1/σ. A twist so large stands for an infinite end of the domain."""
_WORDS = {
    "domain": "the domain of Λ",
    "cgf": "Λ",
    "rate_function": "Λ*",
    "twist": "the twist",
    "mean": "the mean",
    "variance": "the variance",
}


def _twists_near_ends(law: Increments, with_ends: bool) -> Iterator[list[Expr]]:
    """On each axis and on the diagonal, to each side of each end of the domain."""
    for side in (-1, 1):
        columns = []
        for marginal in map(law.marginal, range(law.dimension)):
            end, unit = marginal.domain.end(side), side / marginal.spread
            near = _FAR * unit if end.is_infinite else to_rational(end)
            step = near * _NEAR or unit * _NEAR
            columns.append(
                [near - step, near + step, near * 2 / 3, *[end] * (with_ends and end.is_Rational)]
            )
        for index, column in enumerate(columns):
            yield from ([t if i == index else ZERO for i in range(len(columns))] for t in column)
        if len(columns) > 1:
            yield from map(list, zip(*columns, strict=False))


def _has_domain(law: Increments, domain: Domain, probe: Probe) -> bool:
    for theta in _twists_near_ends(law, domain.has_ends) if domain.condition is not None else ():
        at = {**probe.values, **dict(zip(law.thetas, theta, strict=True))}
        # Outside the domain, a bound that holds Λ of a summand has no real value.
        if any(theta) and bool(truth_at(domain.condition, at)) != law.admits(theta):
            return False
    return True


def _claims(law: Increments, found: Formulas) -> Iterator[tuple[str, Expr | None, Values, Expr]]:
    """The name of a formula, the formula, a point, and the value that it must have there."""
    for name in ("mean", "variance"):
        shown = getattr(found, name)
        for index, formula in enumerate(shown if isinstance(shown, tuple) else [shown]):
            yield name, formula, {}, getattr(law.marginal(index), name)
    if found.cgf is None:
        return
    xs = coordinates("x", law.dimension)
    gradient = [law.cgf.diff(theta) for theta in law.thetas] if found.twist else []
    for point in LawDerivation(law, search=False).twists:
        height = law.cgf.xreplace(point)
        yield "cgf", found.cgf, point, height
        if found.twist:
            mean = {x: slope.xreplace(point) for x, slope in zip(xs, gradient, strict=True)}
            along = sum(theta * x for theta, x in zip(point.values(), mean.values(), strict=True))
            yield "rate_function", found.rate_function, mean, along - height
            for formula, theta in zip(found.twist, point.values(), strict=True):
                yield "twist", formula, mean, theta


def _faults(
    found: Formulas, needed: Sequence[Expr], domain: Domain, model: Increments, probe: Probe
) -> set[str]:
    law = model.given(probe.values)
    faults = set() if _has_domain(law, domain, probe) else {"domain"}
    if all(truth_at(claim, probe.values) for claim in needed):
        for name, formula, point, truth in _claims(law, found):
            if formula is not None:
                at = {sympy.Symbol(s.name): value for s, value in (probe.values | point).items()}
                agrees = agrees_at(formula, at, truth)
                if agrees is False or (agrees is None and not probe.on_boundary):
                    faults.add(name)
    return faults


def confirmed(
    found: Formulas, needed: Sequence[Expr], domain: Domain, model: Increments, space: Space
) -> Formulas:
    """With the domain written in, and without each formula that fails at some values.

    The formulas other than the domain claim to hold only where the `needed` conditions do.
    """
    probes = Probes(space)
    failed: dict[str, Probe] = {}
    points = chain(
        probes.of_cases(domain.paths or [()], comparisons(sympy.And(*needed))),
        probes.overall(),
    )
    seen: list[Values] = []
    for probe in points:
        own = replace(probe, values={s: v for s, v in probe.values.items() if s in model.symbols})
        if own.values not in seen:
            seen.append(own.values)
            for name in (
                attempt(partial(_faults, found, needed, domain, model, probe), _SECONDS) or ()
            ):
                failed.setdefault(name, own)
    provisos = [
        f"The formula for {words} disagrees with the numerical analysis at {failed[name]}, so it "
        "is withheld."
        for name, words in _WORDS.items()
        if name in failed
    ]
    withheld: dict[str, Any] = dict.fromkeys(failed)
    withheld["domain"] = UNKNOWN_DOMAIN if "domain" in failed else domain.written(model.thetas)
    return replace(found, provisos=(*found.provisos, *provisos), **withheld)
