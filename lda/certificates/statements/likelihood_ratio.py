"""Proving by algebra that a formula is a multiple of Λ*, as a likelihood-ratio statistic is."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import ZERO, simple_fraction
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.formulas.curvature import gradient
from lda.certificates.exact import BITS
from lda.certificates.exponent import Block


def _is_steep(block: Block) -> bool:
    """Whether the means of the twists are dense among the points at which Λ* is finite."""
    if len(block.axes) > 1:
        return bool(block.law.finite == sympy.true)
    return not any(map(block.law.domain.holds, (-1, 1)))


def _vanishes(formula: Expr) -> bool:
    """True only if it is 0 wherever it is real. The logarithm of a product is then the sum of
    log|factor|, and each of those is taken as one more unknown.
    """
    logs: dict[Expr, Expr] = defaultdict(sympy.Dummy)

    def of_polynomial(polynomial: Expr) -> Expr:
        number, factors = sympy.factor_list(polynomial)
        powers = [*sympy.factorrat(abs(number)).items(), *factors]
        return sympy.Add(*(k * (f.exp if isinstance(f, sympy.exp) else logs[f]) for f, k in powers))

    def split(argument: Expr) -> Expr:
        top, bottom = argument.as_numer_denom()
        return of_polynomial(top) - of_polynomial(bottom)

    try:
        top, _ = formula.replace(sympy.log, split).as_numer_denom()
    except (sympy.PolynomialError, ValueError, TypeError):  # It has roots or irrational numbers.
        return False
    return bool(sympy.expand(top) == 0)


def conjugate_multiple(
    formula: Expr, means: Mapping[int, Expr], blocks: Sequence[Block]
) -> Expr | None:
    """Any fraction c > 0 with Λ* = c · formula. `means` are its variables, by axis.

    The identity is proved at x = ∇Λ(θ) for all θ. It reaches the edge of the support because Λ* is
    continuous along segments.
    """
    if formula.is_polynomial() and sympy.total_degree(formula, *means.values()) != 2:
        return None
    if not (is_closed(formula) and all(_is_steep(b) and is_closed(b.law.cgf) for b in blocks)):
        return None
    thetas = {i: sympy.Dummy(real=True) for i in means}
    point, conjugate, trial = {}, ZERO, {}
    for block in blocks:
        law = block.law
        at = {name: thetas.get(i, ZERO) for i, name in zip(block.axes, law.thetas, strict=True)}
        conjugate -= law.cgf.xreplace(at)
        slopes = (slope.xreplace(at) for slope in gradient(law.cgf, law.thetas))
        for i, slope in zip(block.axes, slopes, strict=True):
            if i in means:
                point[means[i]] = slope
                conjugate += thetas[i] * slope
                unit = law.spread if len(block.axes) == 1 else 1
                trial[thetas[i]] = sympy.Rational(1, 97 + i) / unit
    height = formula.xreplace(point)
    ratio = (conjugate / height).xreplace(trial)
    guess = simple_fraction(ratio) if ball(ratio, BITS) > 0 else None
    return guess if guess and _vanishes(conjugate - guess * height) else None
