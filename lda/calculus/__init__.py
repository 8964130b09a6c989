"""Formulas and numerics: parsing, evaluation, roots, quadrature and infima."""

from lda.calculus.arithmetic.powers import guard_powers

guard_powers()
