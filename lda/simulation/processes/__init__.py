"""Crossings by Gaussian processes: on a grid, and for Brownian motion in continuous time."""

from lda.simulation.processes import brownian, grids

__all__ = ["brownian", "grids"]
