"""Sequential importance sampling with resampling."""

from lda.simulation.resampling import targets

__all__ = ["targets"]
