"""Perron roots and vectors as formulas, where the characteristic polynomial allows it."""

import math
from collections.abc import Mapping

import flint
import sympy
from sympy import Expr, Matrix

from lda.calculus.arithmetic.budget import attempt

LARGEST_SYMBOLIC = 6


def perron_factor(matrix: Matrix, root: Expr, stochastic: Mapping[Expr, Expr]) -> Expr | None:
    """The irreducible factor of det(root − matrix) that has the Perron root among its zeros.

    The substitution makes the matrix stochastic. There the root is 1 and is simple, so just one
    factor vanishes, and by analytic continuation that factor keeps the root everywhere.
    """

    def search() -> Expr | None:
        polynomial = matrix.charpoly(root)
        whole = polynomial.as_expr().xreplace({polynomial.gen: root})
        factors = sympy.factor_list(sympy.together(whole).as_numer_denom()[0])[1]
        at = {**stochastic, root: sympy.S.One}
        found = [f for f, _ in factors if f.has(root) and sympy.cancel(f.xreplace(at)) == 0]
        return sympy.Poly(found[0], root).monic().as_expr() if len(found) == 1 else None

    return attempt(search, 1.0) if matrix.rows <= LARGEST_SYMBOLIC else None


def may_be_quadratic(matrix: Matrix, period: int) -> bool:
    """A quick test, on a matrix of fractions, of whether ρ^period solves a quadratic."""
    entries = [flint.fmpq(int(value.p), int(value.q)) for value in matrix]
    factors = (flint.fmpq_mat(*matrix.shape, entries) ** period).charpoly().factor()[1]
    tops = [max(abs(complex(zero)) for zero, _ in f.complex_roots()) for f, _ in factors]
    pairs = zip(factors, tops, strict=True)
    return any(f.degree() <= 2 and top > 0.999 * max(tops) for (f, _), top in pairs)


def largest_zero(factor: Expr, root: Expr) -> tuple[Expr, int] | None:
    """(r, k), where r^(1/k) is that zero, if the monic factor is linear or quadratic in rootᵏ."""
    polynomial = sympy.Poly(factor, root)
    power = math.gcd(*(k for (k,) in polynomial.monoms()))
    coefficients = polynomial.all_coeffs()[::power]
    if len(coefficients) == 2:
        return -coefficients[1], power
    if len(coefficients) == 3:
        _, b, c = coefficients
        return (-b + sympy.sqrt(sympy.expand(b**2 - 4 * c))) / 2, power
    return None


def root_of_two(matrix: Matrix) -> Expr:
    """The Perron root of a 2×2 matrix, written so that nothing cancels under the square root."""
    a, b, c, d = matrix
    return (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2


def eigenvector(matrix: Matrix, value: Expr) -> list[Expr]:
    """The right eigenvector of the Perron root that begins with 1."""
    if matrix.rows == 1:
        return [sympy.S.One]
    if matrix.rows == 2:
        return [sympy.S.One, (value - matrix[0, 0]) / matrix[0, 1]]
    root = sympy.Dummy()
    minor = root * sympy.eye(matrix.rows - 1) - matrix[1:, 1:]
    others = minor.adjugate(method="berkowitz") * matrix[1:, 0] / minor.det(method="berkowitz")
    return [sympy.S.One, *others.xreplace({root: value})]
