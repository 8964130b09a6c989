"""Where the columns of a sheet stand: its delimiter, its header, and the titles above that."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lda.errors import InputError, suggestion
from lda.io.numerals import is_missing, is_numeral
from lda.io.sheet import UNSPLIT, Row, Sheet, filled, key

_MOST_METADATA = 20
"""After so many rows in a run that hold numbers, no header is to come."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    skipped: int
    """The last line above the data."""
    width: int
    places: Mapping[str, int]
    """The index of each column that was asked for."""
    header: Sequence[str]

    @property
    def score(self) -> tuple[int, int]:
        return len(self.places), self.width


def _below(sheet: Sheet, delimiter: str, names: Sequence[str]) -> Layout | None:
    """A title may repeat a heading, so the fullest row wins. A row of the data never does."""
    best, has_data, run, above = None, False, 0, [False]
    for line, cells in sheet.sample(delimiter):
        numeric, keys = list(map(is_numeral, cells)), list(map(key, cells))
        if (run := run + 1 if any(numeric) else 0) > _MOST_METADATA:
            break
        places = {name: keys.index(key(name)) for name in names if key(name) in keys}
        found = Layout(delimiter, line, filled(cells), places, [cell.strip() for cell in cells])
        if best is None:
            is_better = not any(numeric) or numeric != above
        elif any(numeric):
            is_better = found.score > best.score and not has_data
        else:
            is_better = found.score > best.score or (found.score == best.score and not has_data)
        if places and is_better:
            best, has_data = found, False
        elif best:
            has_data = has_data or any(any(numeric[i : i + 1]) for i in best.places.values())
        above = numeric
    return best


def _place(sheet: Sheet, layout: Layout, name: str) -> int:
    exact = [i for i, cell in enumerate(layout.header) if cell == name]
    places = exact or [i for i, cell in enumerate(layout.header) if key(cell) == key(name)]
    if len(places) > 1:
        raise sheet.fault(layout.skipped, f"has several columns called {name!r}. Rename one.")
    return places[0]


def named(sheet: Sheet, names: Sequence[str]) -> Layout | None:
    """Below the row that has most of these headings. Spaces delimit only if nothing else does."""
    for delimiters in ((UNSPLIT, *sheet.delimiters), (" ",) * (sheet.name is None)):
        found = [layout for d in delimiters if (layout := _below(sheet, d, names))]
        if best := max(found, key=lambda layout: layout.score, default=None):
            places = {name: _place(sheet, best, name) for name in best.places}
            return Layout(best.delimiter, best.skipped, best.width, places, best.header)
    return None


def _delimiter(sheet: Sheet) -> str:
    """The first that splits most rows, unless it is the decimal comma of a single column."""
    whole = [cells[0] for _, cells in sheet.sample(UNSPLIT)]
    for delimiter in sheet.delimiters:
        if 2 * sum(len(cells) > 1 for _, cells in sheet.sample(delimiter)) > len(whole):
            words = [line for line in whole if not is_numeral(line)]
            single = delimiter == "," and words and "," not in words[-1]
            return UNSPLIT if single and 2 * len(words) <= len(whole) else delimiter
    return UNSPLIT


def _header(sheet: Sheet, above: list[Row], width: int) -> list[str]:
    """The last row above the numbers. Any other must look like a title, not like lost data."""
    for (line, cells), following in zip(above, [*above[1:], None], strict=False):
        title = cells[0].startswith("# ") or filled(cells) < width
        apart = following is None or following[0] > line + 1
        is_datum = is_missing(cells[0]) or re.match(r"\s*[-+]?\d", cells[0])
        if not title and (not apart or (width == 1 and is_datum)):
            raise sheet.fault(
                line, "may be a title, a header or unreadable data. Name the column (column=)."
            )
    return (
        [cell.strip() for cell in above[-1][1]] if above and filled(above[-1][1]) >= width else []
    )


def unnamed(sheet: Sheet, column: str | None, mark: str | None) -> Layout:
    """The only column of numbers, or in a file with no header the one with this letter."""
    delimiter = _delimiter(sheet)
    delimiter = UNSPLIT if delimiter == mark else delimiter
    rows = sheet.sample(delimiter)
    start = next((i for i, (_, cells) in enumerate(rows) if any(map(is_numeral, cells))), None)
    if start is None:
        raise InputError(f"{sheet} holds no numbers. Give a CSV file with a column of them.")
    width = max(filled(cells) for _, cells in rows[max(start - 1, 0) : start + 1])
    header = _header(sheet, rows[:start], width)
    names = header or [chr(65 + i) for i in range(min(width, 26))]
    numeric = [
        i for i in range(width) if any(is_numeral(c[i]) for _, c in rows[start:] if i < len(c))
    ]
    if (
        header
        and not header[0]
        and [c[0] for _, c in rows[start : start + 2]] in (["0", "1"], ["1", "2"])
    ):
        numeric = numeric[1:] or numeric  # The row numbers that pandas and R write.
    if column is not None and (header or column.upper() not in names):
        raise InputError(f"{sheet} has no column {column!r}. {suggestion(column, names)}")
    if column is None and len(numeric) > 1:
        commas = "" if header or delimiter != "," else ' For decimal commas, add decimal=",".'
        raise InputError(
            f"{sheet} has several columns of numbers. Choose one with column=, from: "
            f"{', '.join(map(repr, names))}.{commas}"
        )
    index = numeric[0] if column is None else names.index(column.upper())
    return Layout(delimiter, rows[start][0] - 1, width, {"": index}, header)
