"""The double-exponential rule of Takahasi and Mori (1974), on the unit interval."""

import math

import numpy as np

from lda.calculus.arithmetic.floats import Array


def tanh_sinh_nodes(angles: Array) -> tuple[Array, Array, Array]:
    """For evenly spaced angles: the nodes u and 1 − u, both to full precision, and the weights."""
    odds = np.exp(math.pi * np.sinh(angles))
    u, rest = odds / (1 + odds), 1 / (1 + odds)
    return u, rest, math.pi * (angles[1] - angles[0]) * np.cosh(angles) * u * rest
