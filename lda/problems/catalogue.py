"""The problems that a file can state, and the schemes that text can name."""

import re
from dataclasses import fields
from typing import Any

from lda.calculus.formulas.parser import parse
from lda.errors import InputError, suggestion
from lda.models.catalogue import CATALOGUE
from lda.problems import schemes
from lda.problems.controls import Control
from lda.problems.crossing import Crossing
from lda.problems.mean import SampleMean
from lda.problems.problem import Problem
from lda.problems.queue import Queue
from lda.problems.resampling import Resampling
from lda.problems.ruin import Ruin
from lda.problems.scan import Scan
from lda.problems.schemes import Scheme
from lda.problems.shifts import Shift

PROBLEMS: tuple[type[Problem], ...] = (SampleMean, Crossing, Scan, Ruin, Queue)
SCHEMES: dict[str, type[Scheme]] = {
    scheme.name: scheme
    for scheme in (
        schemes.Plain,
        schemes.Twist,
        schemes.BestTwist,
        schemes.TwistMixture,
        schemes.Sequential,
        schemes.Linear,
        schemes.Adaptive,
        Control,
        schemes.Proposal,
        Resampling,
        Shift,
    )
}


def as_scheme(value: Any) -> Scheme:
    """A scheme from its text, or from an instance.

    An instance of a user's subclass becomes the listed scheme that it extends.

    >>> as_scheme("Best-Twist")
    BestTwist()
    """
    if isinstance(value, Scheme):
        for listed in SCHEMES.values():
            if isinstance(value, listed) and type(value) is not listed:
                return listed(
                    **{field.name: getattr(value, field.name) for field in fields(listed)}
                )
        return value
    if not isinstance(value, str):
        raise InputError(f"{value!r} is not a scheme. {suggestion('', SCHEMES)}")
    head, bracket, rest = value.strip().partition("(")
    name = re.sub(r"[-\s]+", "_", head.strip().lower())
    if name not in SCHEMES:
        raise InputError(f"There is no scheme called {head[:40]!r}. {suggestion(name, SCHEMES)}")
    # The name `mixture` is also a law's, and means the law inside the brackets.
    scheme = parse(f"scheme({rest if bracket else ')'}", {**CATALOGUE, "scheme": SCHEMES[name]})
    if not isinstance(scheme, Scheme):
        raise InputError(f"{value!r} is not a scheme. Write one such as twist(0.2).")
    return scheme
