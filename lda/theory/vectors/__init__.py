"""Sample means of vectors, and adaptive twists in any dimension."""

from lda.theory.vectors import adaptive, proposals, twists

__all__ = ["adaptive", "proposals", "twists"]
