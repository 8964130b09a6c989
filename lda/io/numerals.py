"""Numbers as spreadsheets write them: decimal commas, grouped digits, currency, percentages."""

import re
from collections.abc import Sequence

PLAIN = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_MISSING = re.compile(r"[-+]?(n/?a|nan|null|none|inf(inity)?|#.*[!?a]|[-–—?.]*)", re.IGNORECASE)
_ZEROS = str.maketrans("123456789", "0" * 9)

_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | dict.fromkeys("’ʼ", "'")
    | dict.fromkeys("$€£¥₹\u200b\u200e\u200f\ufeff", "")
    | dict(zip("０１２３４５６７８９．－", "0123456789.-", strict=True))
)


def _pattern(mark: str, groupers: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{groupers}])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    digits = rf"(?P<whole>{grouped}|\d*)(?:[{mark}](?P<part>\d*))?(?P<power>[eE][-+]?\d+)?"
    return re.compile(rf"(?P<sign>[-+]?) *{digits}", re.ASCII)


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}


def plain_numeral(cell: str, mark: str) -> str | None:
    """The number in Python's notation, given its decimal mark; None if the cell holds none.

    >>> plain_numeral("−1.234,50 €", ","), plain_numeral("(7)", "."), plain_numeral("1,5", ".")
    ('-1234.50', '-7', None)
    """
    if mark == "." and PLAIN.fullmatch(cell):
        return cell
    text = cell.translate(_SIGNS).strip().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    is_percentage = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1].strip()
    found = _PATTERNS[mark].fullmatch(text)
    if not found or not (found["whole"] or found["part"]) or (is_percentage and found["power"]):
        return None
    whole = found["whole"].replace(found["gap"] or " ", "")
    part = f".{found['part']}" if found["part"] else ""
    power = "e-2" if is_percentage else found["power"] or ""
    return f"{found['sign']}{whole}{part}{power}"


def are_plain(cells: Sequence[str]) -> bool:
    """Whether every cell matches `PLAIN`. With every digit as 0, few shapes are left to match."""
    shapes = "\n".join(cells).translate(_ZEROS).split("\n")
    return len(shapes) == len(cells) and all(map(PLAIN.fullmatch, set(shapes)))


def is_numeral(cell: str) -> bool:
    return any(plain_numeral(cell, mark) for mark in ".,")


def is_missing(cell: str) -> bool:
    """Whether it is empty, a mark for no value, or a spreadsheet's error."""
    return bool(_MISSING.fullmatch(cell.strip()))
