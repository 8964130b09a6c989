"""Certificates as records, and as the plain data that a saved result holds.

An exact number is a formula in text. One that begins with ~ is approximate: the checker replaces it
by the exact solution that an interval Newton step finds beside it. Floats need not be exact at all.
"""

import math
import types
import typing
from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import cache
from typing import Any

from lda.errors import Error

Numbers = tuple[str, ...]
Floats = tuple[float, ...]
Curvatures = tuple[Floats, ...]

DEEPEST = 60
"""The limit on the nesting of a certificate."""


class NotShownError(Error):
    """A certificate does not show what it is meant to. The message says where it falls short."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise NotShownError(otherwise)


@dataclass(frozen=True)
class Minimiser:
    """A solution of the Karush–Kuhn–Tucker equations of one piece."""

    point: Numbers
    duals: Numbers
    multipliers: Numbers
    """One for each constraint, and 0 for one that is not active."""
    inward: Floats = ()
    """A direction that leads from the point into the interior of the piece."""


@dataclass(frozen=True)
class Witness:
    """A point of the piece, which bounds the infimum from above."""

    witness: Minimiser


@dataclass(frozen=True)
class Dominating:
    """With this minimiser's duals and multipliers held fixed, the Lagrangian is convex."""

    dominating: Minimiser


@dataclass(frozen=True)
class Quadratic:
    """For a normal law and quadratic constraints: the multipliers leave a convex quadratic."""

    quadratic: Minimiser


@dataclass(frozen=True)
class Empty:
    """Farkas' inequality: with these multipliers, the sum of the constraints cannot hold."""

    empty: Numbers
    highest: Numbers = ()
    """Where that sum is highest, if it is concave and its signs do not settle it."""


@dataclass(frozen=True)
class Neighbourhood:
    """A box around a minimiser. In it the Lagrangian is convex, if the duals and the multipliers
    move with the point at these slopes.
    """

    minimiser: Minimiser
    radii: Floats
    dual_slopes: tuple[Floats, ...]
    multiplier_slopes: tuple[Floats, ...]


@dataclass(frozen=True)
class Bound:
    """The Lagrangian at these duals and multipliers. With no duals, the constraints alone."""

    multipliers: Floats
    duals: Floats | None = None


@dataclass(frozen=True)
class Cover:
    """Boxes that tile the piece's range. Each has no point below the level, or lies in a
    neighbourhood. With no level, none has any point.
    """

    boxes: str
    """The tree of boxes, breadth first. With d axes, a number below d halves a box along that axis.
    The next numbers name the neighbourhoods, and the ones after them the bounds.
    """
    origins: Numbers
    units: Numbers
    bounds: tuple[Bound, ...]
    level: float | None = None
    neighbourhoods: tuple[Neighbourhood, ...] = ()


@dataclass(frozen=True)
class Face:
    """The piece in two parts: where one variable is at an end of its range, and where it is not."""

    axis: int
    side: int
    on: "Argument"
    off: "Argument"


Argument = Witness | Dominating | Quadratic | Empty | Cover | Face | None


@dataclass(frozen=True)
class Segment:
    """A path moves at the mean of this twist until this time."""

    until: str
    twist: Numbers


@dataclass(frozen=True)
class Certificate:
    """For a rate, or for a verdict. Only the rate's arguments name no scheme's parameters."""

    rate: tuple[Argument, ...] = ()
    """One argument for each piece of the event, in order. Those left out show nothing."""
    twists: tuple[Numbers, ...] = ()
    """What was chosen for a scheme that leaves it open. These may name the rate's minimisers."""
    times: Numbers = ()
    theorem: str | None = None
    moment: tuple[Argument, ...] = ()
    """As `rate`, for the exponent of the moment."""
    path: tuple[Segment, ...] = ()
    subsolution: tuple[Curvatures, ...] = ()
    """The Hessian in x of a control's subsolution, at equally spaced times from 0 to 1."""


def to_data(record: object) -> Any:
    """Dictionaries, lists, texts and numbers. A field at its default is left out."""
    if isinstance(record, tuple):
        return list(map(to_data, record))
    if not is_dataclass(record):
        return record
    given = ((field, getattr(record, field.name)) for field in fields(record))
    return {field.name: to_data(value) for field, value in given if value != field.default}


_hints: Callable[[Any], dict[str, Any]] = cache(typing.get_type_hints)


def _fits(kind: Any, data: object) -> bool:
    if is_dataclass(kind):
        needed = {field.name for field in fields(kind) if field.default is MISSING}
        return isinstance(data, dict) and needed <= data.keys() <= _hints(kind).keys()
    if kind is float:
        return (isinstance(data, float) and math.isfinite(data)) or (
            type(data) is int and abs(data) < 1e300
        )
    return type(data) is (list if typing.get_origin(kind) is tuple else kind)


def _read(kind: Any, data: Any, depth: int) -> Any:
    require(depth < DEEPEST, f"the certificate is nested deeper than the limit of {DEEPEST}")
    is_union = typing.get_origin(kind) in (types.UnionType, typing.Union)
    kinds = [k for k in (typing.get_args(kind) if is_union else [kind]) if _fits(k, data)]
    require(kinds, "the certificate is not in the documented format")
    if isinstance(data, dict):
        return kinds[0](**{k: _read(_hints(kinds[0])[k], v, depth + 1) for k, v in data.items()})
    if isinstance(data, list):
        return tuple(_read(typing.get_args(kinds[0])[0], item, depth + 1) for item in data)
    return float(data) if kinds[0] is float else data


def from_data(data: object) -> Certificate:
    """The record for untrusted data.

    >>> from_data({"rate": [{"empty": ["1", "1"]}]}).rate
    (Empty(empty=('1', '1'), highest=()),)
    """
    certificate: Certificate = _read(Certificate, data, 0)
    return certificate
