"""The exceptions that lda raises. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable


class Error(Exception):
    """Base class of every error that lda raises on purpose."""


class InputError(Error, ValueError):
    """The input is malformed, inconsistent or past a stated limit."""


class UnsupportedError(Error):
    """The input makes sense, but lies outside what lda can answer."""


class HeavyTailError(UnsupportedError):
    """The event lies in a heavy tail, where probabilities do not decay exponentially."""


class PrecisionError(Error, ArithmeticError):
    """A numerical method could not reach the accuracy that it would have to claim."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Name the nearest of the known names, or all of them if none is near."""
    spelling = {word.lower(): word for word in known}
    near = difflib.get_close_matches(name.lower(), spelling, n=1)
    if near:
        return f"Did you mean {spelling[near[0]]}?"
    return f"Use one of: {', '.join(sorted(spelling.values()))}."
