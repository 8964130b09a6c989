"""Sample means on the line."""

from lda.theory.means import proposals, twists

__all__ = ["proposals", "twists"]
