"""The parts of a document. Every output format draws these, and escapes their text itself."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

_CONTROLS = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


@dataclass(frozen=True)
class Formula:
    """Mathematics, as SymPy prints it."""

    text: str


@dataclass(frozen=True)
class Outcome:
    """A verdict or a status, which a format may colour."""

    word: str

    @property
    def tone(self) -> str:
        tones = dict.fromkeys(("efficient", "agrees", "verified"), "good")
        tones |= dict.fromkeys(("inefficient", "disagrees", "refuted"), "bad")
        return tones.get(self.word, "open")


Data = Mapping[str, Any]
"""A result, or a part of one, as its JSON."""
Span = str | Formula | Outcome
Cell = Span | tuple[Span, ...]


def spans(cell: Cell) -> tuple[Span, ...]:
    return cell if isinstance(cell, tuple) else (cell,)


def written(
    cell: Cell, escaped: Callable[[str], str], formula: Callable[[str], str], outcome: str
) -> str:
    """A cell in one format. `outcome` is a template, with the fields `word` and `tone`."""

    def marked(span: Span) -> str:
        if isinstance(span, Outcome):
            return outcome.format(word=escaped(span.word), tone=span.tone)
        return formula(span.text) if isinstance(span, Formula) else escaped(span)

    return "".join(map(marked, spans(cell)))


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    content: Cell
    warning: bool = False


@dataclass(frozen=True)
class Answer:
    """The lines that open a result."""

    lines: Sequence[Cell]


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[str, Cell]]


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Chain:
    """Formulas joined by signs, as in a = b ≤ c, which hold where a condition does."""

    left: str
    links: tuple[tuple[str, str], ...] = ()
    where: str = ""
    lead: str = ""
    """A word before it."""

    @property
    def cell(self) -> Cell:
        links = (span for sign, right in self.links for span in (f" {sign} ", Formula(right)))
        where = (",  for ", Formula(self.where)) if self.where else ()
        return self.lead and f"{self.lead} ", Formula(self.left), *links, *where


@dataclass(frozen=True)
class Steps:
    """Numbered: each has a reason, and then its formulas."""

    items: Sequence[tuple[str, Sequence[Chain]]]


@dataclass(frozen=True)
class Listing:
    """Text to be copied as it stands."""

    text: str
    language: str


@dataclass(frozen=True)
class Figure:
    """`source` is inline SVG for HTML, and otherwise the name of a file beside the report."""

    source: str
    caption: str


Block = Heading | Answer | Paragraph | Facts | Table | Steps | Listing | Figure


def harmless(text: str) -> str:
    """With control characters spelt out, so that no text can drive a terminal or break a file."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)
