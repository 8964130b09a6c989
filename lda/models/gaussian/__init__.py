"""Gaussian processes in continuous time."""
