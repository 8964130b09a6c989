"""Crossings by Gaussian processes, after Baldi and Pacchiarotti (2006)."""

from lda.theory.processes import best_shift, linear, verdicts

__all__ = ["best_shift", "linear", "verdicts"]
