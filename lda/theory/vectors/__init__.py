"""Sample means of vectors, and adaptive twists in any dimension."""

from lda.theory.vectors import adaptive, mixtures, proposals, twists

__all__ = ["adaptive", "mixtures", "proposals", "twists"]
