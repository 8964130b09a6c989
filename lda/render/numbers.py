"""The numbers of a result's JSON, as cells of a document."""

import re
from collections.abc import Iterable, Mapping
from decimal import Context, Decimal
from typing import Any

from lda.render.blocks import Cell, Formula, Span, spans

_LONGEST_LIST = 12
_LONGEST_EXACT = 90
NOTHING = "—"


def rounded(value: str | float | None, digits: int | None) -> str:
    if value is None:
        return NOTHING
    number = Decimal(str(value))
    if number.is_infinite():
        return "∞" if number > 0 else "-∞"
    if digits is None or len(number.as_tuple().digits) <= digits:
        return str(value)
    number = Context(prec=digits, Emin=-(10**17), Emax=10**17).plus(number)
    return f"{number:e}" if number.adjusted() < -4 else f"{number:g}"


def joined(cells: Iterable[Cell], separator: str = ", ") -> tuple[Span, ...]:
    return tuple(span for cell in cells for span in (separator, *spans(cell)))[1:]


def number(value: Any, digits: int | None = None) -> Cell:
    """A Real, a list of them or a text. With all its digits, a Real shows its formula too."""
    if isinstance(value, list):
        shown = [
            number(item, digits if len(value) == 1 else digits or 10)
            for item in value[:_LONGEST_LIST]
        ]
        more = ["…"] if len(value) > _LONGEST_LIST else []
        return ("(", *joined([*shown, *more]), ")") if len(value) > 1 else joined(shown) or NOTHING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, Mapping):
        return value if isinstance(value, str) else rounded(value, digits or 6)
    exact, text = value["exact"], rounded(value["value"], digits)
    if value["value"] is None:
        return Formula(exact) if exact else NOTHING
    plain = not exact or re.fullmatch(r"-?(\d+|oo)", exact) or len(exact) > _LONGEST_EXACT
    terminates = exact and re.fullmatch(r"-?\d+/\d+", exact) and len(text) < 16
    return text if digits or plain or terminates else (Formula(exact), f" = {text}")


def percent(fraction: float | None) -> str:
    return (
        NOTHING
        if fraction is None
        else f"{100 * fraction:.2g} %"
        if fraction < 0.995
        else f"{100 * fraction:.0f} %"
    )
