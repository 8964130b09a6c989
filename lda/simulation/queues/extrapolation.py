"""The chance of overflow within a long window, from the overflows of a short one.

Let A be the chance of a first overflow while the queue settles, and B that in the next stretch of
steps. Each later stretch of that length is survived with the same chance 1 − h, for h = B/(1 − A).
So with K stretches the probability is 1 − (1 − A)·(1 − h)ᴷ, and its error is that of its tangent.
"""

import math
from dataclasses import replace

from lda.simulation.tally import Tally

_LINEAR = math.log(1e-12)
"""Below this probability the formula is A + K·B, to the last digit that matters."""
_SIGMAS = 2
"""The formula is concave: its tangent is taken so many standard errors down, where it is steep."""


def combination(early: Tally, late: Tally, log_early: float, log_late: float) -> Tally:
    """The tally of a weighted sum of two rows, of which no sample has both."""
    scaled = replace(early, top=early.top + log_early), replace(late, top=late.top + log_late)
    return replace(scaled[0] + scaled[1], count=early.count)


def with_mean(tally: Tally, log_mean: float) -> Tally:
    """The tally of the same samples plus a constant."""
    top = max(tally.top, log_mean)
    shrink, first = math.exp(tally.top - top), tally.count * math.exp(log_mean - top)
    second = (
        shrink**2 * max(tally.second - tally.first**2 / tally.count, 0) + first**2 / tally.count
    )
    fourth = max(shrink**4 * tally.fourth, second**2 / tally.count)
    return replace(tally, top=top, first=first, second=second, fourth=fourth)


def _hazard(early: float, late: float) -> float:
    """An estimate of A + B may pass 1."""
    return min(late / max(1 - early, late, 1e-300), 1 - 1e-16)


def extrapolated(early: Tally, late: Tally, stretches: float) -> Tally:
    linear = combination(early, late, 0, math.log(stretches))
    if linear.log_mean < _LINEAR:
        return linear
    means = [math.exp(tally.log_mean) for tally in (early, late)]
    a, b = (
        m * max(1 - _SIGMAS * t.relative_error, 0)
        for m, t in zip(means, (early, late), strict=True)
    )
    h = _hazard(a, b)
    slope = (stretches - 1) * math.log1p(-h)
    tangent = combination(
        early, late, slope + math.log1p((stretches - 1) * h), slope + math.log(stretches)
    )
    survival = math.log1p(-min(means[0], 1 - 1e-16)) + stretches * math.log1p(-_hazard(*means))
    return with_mean(tangent, math.log(-math.expm1(survival)))
