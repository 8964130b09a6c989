"""Random walks that cross a boundary.

`shape` states the exponents, `exponent` and `search` minimise them on one section of the boundary,
and `over_time` over all of it. `profile` and `plans` turn a scheme into a sampler for one n.
"""

from lda.theory.walks import best_twist, mixtures, study, verdicts

__all__ = ["best_twist", "mixtures", "study", "verdicts"]
