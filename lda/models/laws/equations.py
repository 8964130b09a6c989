"""Linear equations in a sample mean: those that always hold, and those that a lattice can meet."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ONE, ZERO, sign
from lda.calculus.arithmetic.implicit import is_closed, variables
from lda.calculus.integration.piece import X
from lda.errors import UnsupportedError
from lda.models.core.cumulant import Cumulant
from lda.models.core.increments import Increments
from lda.models.core.law import Law
from lda.models.core.support import Support
from lda.models.laws.statistic import Statistic
from lda.models.laws.vectors import Independent, MultivariateNormal


def _statistic_rows(law: Statistic) -> Iterator[list[Expr]]:
    """On each part of the law, the coefficients of each function of x in 1 and the statistics."""
    for part in law.measure.parts:
        rows: dict[Expr, list[Expr]] = defaultdict(lambda: [ZERO] * (1 + law.dimension))
        for i, formula in enumerate((ONE, *part.statistics)):
            own = formula.xreplace({X: part.piece.low}) if part.piece.is_atom else formula
            for term in sympy.Add.make_args(sympy.expand(own)):
                factor, function = term.as_independent(X, as_Add=False)
                rows[function][i] += factor
        yield from rows.values()


def _rows(law: Increments) -> list[list[Expr]]:
    """Vectors whose span holds (1, X) for every draw X; none if that is not known."""
    if isinstance(law, MultivariateNormal) and law.is_singular:
        return [[ONE, *law.centre], *([ZERO, *row] for row in law.covariance)]
    return list(_statistic_rows(law)) if isinstance(law, Statistic) and law.dimension > 1 else []


def dependent_coordinates(law: Increments, names: Sequence[Expr]) -> dict[Expr, Expr]:
    """Each as a formula in earlier ones. It holds for every draw, and so for every sample mean.

    >>> x, y = sympy.symbols("x y")
    >>> dependent_coordinates(Statistic("Bernoulli(0.3)", ["x", "1 - x"]), [x, y])
    {y: 1 - x}
    """
    if isinstance(law, Independent):
        found = (dependent_coordinates(part, own) for part, own in law.split(names))
        return {name: formula for each in found for name, formula in each.items()}
    if law.independent and law.dimension == 1 and law.support.low == law.support.high:
        return {names[0]: law.support.low}
    matrix = sympy.Matrix(_rows(law))
    if not matrix.rows or not all(is_closed(e) and not variables(e) for e in matrix):
        return {}
    reduced, pivots = matrix.rref(iszerofunc=lambda entry: sign(entry) == 0)
    columns = [ONE, *names]
    return {
        name: sympy.Add(*(reduced[k, j] * columns[pivot] for k, pivot in enumerate(pivots)))
        for j, name in enumerate(names, 1)
        if j not in pivots
    }


def has_density(law: Cumulant) -> bool:
    """True only if it is a scalar law that is known to have no atom."""
    if not isinstance(law, Law) or law.dimension > 1 or law.support.atoms:
        return False
    try:
        return all(piece.step is None for piece in law._pieces())
    except UnsupportedError:
        return False


def lattice_equation(formula: Expr, supports: Mapping[Expr, Support]) -> bool | None:
    """True if the means of lattice laws are dense among the zeros of a linear formula, False if
    none is a zero, and None if neither is proved. Such means are rational in steps of the lattice.
    """
    steps = {}
    for x in formula.free_symbols:
        lattice = supports[x].atoms if x in supports and supports[x].discrete else None
        if lattice is None or not lattice.span:
            return None
        steps[x] = lattice.origin + lattice.span * x
    moved = formula.xreplace(steps)
    slopes = [moved.diff(x) for x in steps]
    if not slopes or any(slope.free_symbols or not sign(slope) for slope in slopes):
        return None
    if not all(sympy.expand(slope / slopes[0]).is_Rational for slope in slopes):
        return None
    offset = sympy.expand(moved.xreplace(dict.fromkeys(steps, ZERO)) / slopes[0])
    return None if offset.is_rational is None else bool(offset.is_rational)
