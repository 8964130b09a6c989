"""Sequential importance sampling with resampling.

`aims` chooses the twists in the weights, `moments` checks them, and `plans` sizes the groups.
"""

from lda.theory.resampling import verdicts

__all__ = ["verdicts"]
