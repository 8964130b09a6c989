"""Scan statistics."""

from lda.simulation.scans import mixtures

__all__ = ["mixtures"]
