"""The numbers of a result's JSON, as cells of a document."""

import re
from collections.abc import Iterable, Mapping
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

from lda.render.blocks import Cell, Formula, Span, spans

_LONGEST_LIST = 12
_LONGEST_EXACT = 90
NOTHING = "—"
SHOWN_DIGITS = 10
"""Unless digits were asked for."""


class _Unasked(int):
    """Tells the default from the same number when it is asked for, which text then shows."""


DIGITS: int = _Unasked(30)
"""The default of `digits`."""


def is_asked(digits: int) -> bool:
    return not isinstance(digits, _Unasked)


def abridged(value: Any) -> Any:
    """A result's JSON, with each Real marked to show fewer digits than it holds."""
    if isinstance(value, list):
        return list(map(abridged, value))
    if not isinstance(value, Mapping):
        return value
    if value.keys() != {"value", "exact"}:
        if isinstance(value.get("condition"), str):
            value = {**value, "condition": shortened(value["condition"])}
        return {
            k: item if k in ("problem", "certificate") else abridged(item)
            for k, item in value.items()
        }
    exact = value["exact"] and shortened(value["exact"])
    return {"value": value["value"], "exact": exact, "digits": SHOWN_DIGITS}


def shortened(formula: str, digits: int = SHOWN_DIGITS) -> str:
    """With its decimals rounded. They are approximations, as SymPy writes the rest as fractions."""
    decimal = r"(?<![\w.])\d+\.\d+(e[-+]?\d+)?"
    return re.sub(decimal, lambda found: rounded(found[0], digits), formula)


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


def number(value: Any, digits: int | None = None, alone: bool = True) -> Cell:
    """A Real, a list of them or a text. Unless `digits` cuts it short, a Real shows its formula."""
    if isinstance(value, list):
        shown = [number(item, digits, alone and len(value) == 1) for item in value[:_LONGEST_LIST]]
        more = ["…"] if len(value) > _LONGEST_LIST else []
        return ("(", *joined([*shown, *more]), ")") if len(value) > 1 else joined(shown) or NOTHING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, Mapping):
        return value if isinstance(value, str) else rounded(value, digits or 6)
    exact, text = value["exact"], rounded(value["value"], digits or value.get("digits"))
    if value["value"] is None:
        return Formula(exact) if exact else NOTHING
    plain = not exact or re.fullmatch(r"-?(\d+|oo)", exact) or len(exact) > _LONGEST_EXACT
    terminates = (
        exact
        and re.fullmatch(r"-?\d+/[1-9]\d*", exact)
        and not plain
        and Fraction(exact) == Decimal(text)
    )
    return text if digits or not alone or plain or terminates else (Formula(exact), f" = {text}")


def count(samples: int | str | None) -> str:
    return f"{samples:,}" if isinstance(samples, int) else rounded(samples, 3)


def percent(fraction: float | None) -> str:
    return (
        NOTHING
        if fraction is None
        else f"{100 * fraction:.2g} %"
        if fraction < 0.995
        else f"{100 * fraction:.0f} %"
    )
