"""Experiments on a sample mean of vectors, beyond the mixtures that any dimension has."""

from lda.simulation.vectors import proposals, shifts

__all__ = ["proposals", "shifts"]
