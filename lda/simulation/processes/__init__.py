"""Gaussian processes that cross a boundary."""
