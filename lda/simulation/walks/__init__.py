"""Random walks that cross a boundary."""

from lda.simulation.walks import experiments

__all__ = ["experiments"]
