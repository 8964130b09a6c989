"""A matrix from a file as people save it: perhaps with titles, headings and labels for its rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress, takewhile
from pathlib import Path

from lda.errors import InputError
from lda.io.numerals import are_plain, is_missing, is_numeral
from lda.io.sheet import Row, Sheet, decimal_marks, filled, key, open_sheet
from lda.io.sources import Source

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")
_CORNER = 30
"""So many rows and columns show the delimiter."""


def is_file_name(text: str) -> bool:
    return text.lower().endswith(_SUFFIXES)


def _is_value(cell: str) -> bool:
    return is_numeral(cell) or bool(re.fullmatch(r" *-?\d+ */ *\d+ *", cell))


def _has_values(cells: Sequence[str]) -> bool:
    return any(map(_is_value, cells))


def _delimiter(sheet: Sheet) -> str:
    """The first of those that leave most numbers; among formulas, the first that splits."""

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [cells[:_CORNER] for _, cells in sheet.sample(delimiter)[:_CORNER]]
        values = sum(_is_value(cell) for cells in rows for cell in cells)
        return values, delimiter != " " and any(len(cells) > 1 for cells in rows[-1:])

    return max((*sheet.delimiters, *" " * (sheet.name is None)), key=score)


def _block(sheet: Sheet, delimiter: str) -> list[Row]:
    """The rows of the table's own width, without the titles and notes around them."""
    found = (row for block in sheet.blocks(delimiter) for row in zip(*block, strict=True))
    rows = [(line, list(map(str.strip, cells[: filled(cells)]))) for line, cells in found]
    if not rows:
        raise InputError(f"{sheet} is empty. Add the matrix.")
    widths = Counter(len(cells) for _, cells in rows if _has_values(cells[-_CORNER:]))
    widths = widths or Counter(len(cells) for _, cells in rows)
    width = max(widths, key=lambda width: (widths[width] * width, width))
    full = [i for i, (_, cells) in enumerate(rows) if len(cells) == width]
    for i, (line, cells) in enumerate(rows):
        if len(cells) != width and (full[0] < i < full[-1] or all(map(_is_value, cells))):
            raise sheet.fault(
                line, f"has {len(cells)} cell(s), where other rows have {width}. Write each 0."
            )
    block = [rows[i] for i in full]
    line, above = rows[full[0] - 1]
    if full[0] and sorted(above) == sorted(cells[0] for _, cells in block):
        block.insert(0, (line, ["", *above]))  # R leaves out the corner.
    margin = min(len(list(takewhile(lambda cell: not cell, cells))) for _, cells in block)
    return [(line, cells[margin:]) for line, cells in block]


def _are_alike(headings: Sequence[str], labels: Sequence[str]) -> bool:
    return sorted(map(key, headings)) == sorted(map(key, labels))


def _counts(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _margins(grid: Sequence[list[str]], is_square: bool) -> tuple[int, int]:
    """How many rows are headings, and how many columns are labels."""
    top, side = grid[0], [cells[0] for cells in grid]
    words = len(list(takewhile(lambda cells: not _has_values(cells), grid)))
    if len(grid) == len(top):  # A square of formulas, unless its margins name the states.
        are_words = len(grid) > 2 and words == 1 and not _has_values(side)
        are_states = len(grid) > 2 and not _is_value(top[0]) and _are_alike(top[1:], side[1:])
        return (
            (1, 1) if not top[0] or are_words or (are_states and _has_values(grid[1])) else (0, 0)
        )
    if is_square and abs(len(grid) - len(top)) == 1 and _counts(min(top, side, key=len)):
        return (1, 0) if len(grid) > len(top) else (0, 1)
    if words == len(grid):
        return (0, 0) if top[0] else (1, 1)
    headings = words or int(not top[0])
    return headings, int(len(top) > 1 and (not top[0] or not _has_values(side[headings:])))


def _check_names(sheet: Sheet, headings: Sequence[str], labels: Sequence[str]) -> None:
    for name in (*headings[-1:], *labels[-1:]):
        if re.fullmatch(r"(grand |row )?(total|sum)s?:?", name, re.IGNORECASE):
            raise InputError(f"{sheet} has a row or column of totals ({name!r}). Remove it.")
    if _are_alike(headings, labels) and list(map(key, headings)) != list(map(key, labels)):
        raise InputError(
            f"For the matrix in {sheet}, the states come in different orders: "
            f"{', '.join(labels[:8])}, and {', '.join(headings[:8])}. Put them in one order."
        )


def _entries(sheet: Sheet, body: Sequence[Row], delimiter: str) -> list[list[str]]:
    """Numerals become plain decimals, with one decimal mark for all. Formulas stay as they are."""
    width = len(body[0][1])
    cells = [cell for _, row in body for cell in row]
    if delimiter == ";" or not are_plain(cells):
        lines = [line for line, _ in body for _ in range(width)]
        numerals = set(filter(is_numeral, set(cells)))
        for line, cell in zip(lines, cells, strict=True):
            if cell not in numerals and (is_missing(cell) or is_file_name(cell)):
                found = f"holds {cell!r}" if cell else "has an empty cell"
                raise sheet.fault(line, f"{found}. Write a number there, even if it is 0.")
        chosen = [cell in numerals for cell in cells]
        given, marks = list(compress(cells, chosen)), decimal_marks(numerals, delimiter)
        remedy = "Write one of the numbers with more or fewer than three decimals."
        numbers = iter(sheet.numbers(given, list(compress(lines, chosen)), marks, remedy))
        cells = [next(numbers) if cell in numerals else cell for cell in cells]
    return [cells[start : start + width] for start in range(0, len(cells), width)]


def read_matrix(
    path: Path, is_square: bool, states: Sequence[str] = ()
) -> tuple[list[list[str]], Source]:
    """The entries as text. If it must be square, a margin of 0, 1, 2, … can be told from them.

    If it names the `states`, it must keep their order.
    """
    sheet = open_sheet(path)
    delimiter = _delimiter(sheet)
    block = _block(sheet, delimiter)
    top, left = _margins([cells for _, cells in block], is_square)
    body = [(line, cells[left:]) for line, cells in block[top:]]
    if not (body and body[0][1]):
        raise InputError(f"{sheet} has headings but no matrix. Add its rows.")
    labels = [cells[0] for _, cells in block[top:]] if left else []
    above = [cells[left:] for _, cells in block[:top]]
    headings = next((row for row in above if _are_alike(row, labels)), above[-1] if above else [])
    _check_names(sheet, headings, labels)
    _check_names(sheet, states, labels or headings)
    if is_square and len(body) != len(body[0][1]):
        raise InputError(
            f"The matrix in {sheet} must be square, but from line {body[0][0]} on it has "
            f"{len(body)} row(s) of {len(body[0][1])} entries. Give each state a row and a column."
        )
    return _entries(sheet, body, delimiter), sheet.source(headings, len(body), ())
