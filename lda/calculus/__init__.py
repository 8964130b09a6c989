"""Formulas and numerics: parsing, evaluation, roots, quadrature and infima."""
