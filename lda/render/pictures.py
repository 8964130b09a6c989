"""A picture as plain arrays. Labels are Matplotlib's mathtext, unless they are `Verbatim`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

Role = Literal[
    "function",  # Λ, Λ*, or the cost of a path
    "moment",  # the exponent of a moment
    "tangent",
    "bound",
    "guide",
    "level",
    "moment level",
    "boundary",
    "likeliest",
    "sampled",
    "unsampled",
    "minimiser",
    "witness",
    "mean",
    "measured",
    "measured moment",
    "event",
    "efficient",
    "inefficient",
    "undecided",
]


class Verbatim(str):
    """A label that holds a user's text, in which a dollar is only a dollar."""


@dataclass(frozen=True)
class Curve:
    """It breaks wherever a value is not finite. With rows in `y`, it is one curve for each."""

    x: ArrayLike
    y: ArrayLike
    role: Role
    label: str = ""


@dataclass(frozen=True)
class Dots:
    x: ArrayLike
    y: ArrayLike
    role: Role
    label: str = ""
    errors: ArrayLike | None = None


@dataclass(frozen=True)
class Rule:
    """A line right across the panel."""

    at: float
    role: Role
    label: str = ""
    upright: bool = False


@dataclass(frozen=True)
class Bands:
    """Stretches of the horizontal axis, shaded from top to bottom."""

    ends: Sequence[tuple[float, float]]
    role: Role
    label: str = ""


@dataclass(frozen=True)
class Area:
    """Where a function on a grid, with one row for each y, is at least 0."""

    x: ArrayLike
    y: ArrayLike
    margin: ArrayLike
    label: str = ""


Mark = Curve | Dots | Rule | Bands | Area


@dataclass(frozen=True)
class Panel:
    marks: Sequence[Mark]
    x_label: str
    y_label: str
    caption: str
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    x_ticks: Sequence[float] | None = None
    to_scale: bool = False


@dataclass(frozen=True)
class Picture:
    """The first panel is the main one."""

    panels: Sequence[Panel]
    title: str = ""

    @property
    def untitled(self) -> "Picture":
        """For a report, which has the title at its head."""
        return Picture(self.panels)

    @property
    def caption(self) -> str:
        if len(self.panels) == 1:
            return self.panels[0].caption
        return " ".join(f"({k}) {p.caption}" for k, p in zip("abcd", self.panels, strict=False))
