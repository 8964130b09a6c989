"""Predictions at one n: a bound on the probability, its sharp approximation, and variances."""

from lda.theory.finite import means, vectors, walks
from lda.theory.finite.forecast import Forecast, NoSharpFormulaError, forecast

__all__ = ["Forecast", "NoSharpFormulaError", "forecast", "means", "vectors", "walks"]
