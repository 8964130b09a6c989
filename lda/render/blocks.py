"""The parts of a document. Every output format draws these, and escapes their text itself."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Formula:
    """Mathematics, as SymPy prints it."""

    text: str


@dataclass(frozen=True)
class Outcome:
    """A verdict or a status, which a format may colour."""

    word: str


Span = str | Formula | Outcome
Cell = Span | tuple[Span, ...]


def spans(cell: Cell) -> tuple[Span, ...]:
    return cell if isinstance(cell, tuple) else (cell,)


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    content: Cell
    warning: bool = False


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[str, Cell]]


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


Block = Heading | Paragraph | Facts | Table
