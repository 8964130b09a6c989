"""Columns of numbers from a file as people save it. No row is dropped or guessed at."""

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path

from lda.errors import InputError
from lda.io.layout import Layout, named, unnamed
from lda.io.sheet import Row, Sheet, decimal_marks, filled, open_sheet
from lda.io.sources import Source
from lda.io.summaries import Summaries, labelled_lines, numeric_heading

MOST_ROWS = 5_000_000


@dataclass(frozen=True)
class Table:
    """Columns of plain decimals, under the names by which they were asked for."""

    columns: dict[str, list[str]]
    lines: list[int]
    """The line of the file on which each row stands."""
    source: Source


def _fitted(sheet: Sheet, row: Row, width: int) -> list[str]:
    line, cells = row
    if filled(cells) > width:
        raise sheet.fault(
            line,
            f"has {filled(cells)} cells under {width} heading(s). If a number holds a comma, put "
            "it in quotes.",
        )
    return (cells + [""] * width)[:width]


def _cells(sheet: Sheet, layout: Layout) -> tuple[dict[str, list[str]], list[int], Summaries]:
    """The one pass over the file."""
    columns: dict[str, list[str]] = {name: [] for name in layout.places}
    lines: list[int] = []
    kept, closing = dict[int, Row](), deque[Row](maxlen=2)
    labelled = labelled_lines(sheet)
    for numbers, rows in sheet.blocks(layout.delimiter):
        start = bisect_right(numbers, layout.skipped)
        numbers, rows = numbers[start:], rows[start:]
        if set(map(len, rows)) != {layout.width}:
            rows = [_fitted(sheet, row, layout.width) for row in zip(numbers, rows, strict=True)]
        if not lines or labelled.intersection(numbers):
            placed = enumerate(zip(numbers, rows, strict=True), len(lines))
            kept |= {i: row for i, row in placed if not i or row[0] in labelled}
        for name, index in layout.places.items():
            columns[name] += map(itemgetter(index), rows)
        lines += numbers
        closing += zip(numbers[-2:], rows[-2:], strict=True)
        if len(lines) > MOST_ROWS:
            raise InputError(f"{sheet} is past the limit of {MOST_ROWS:,} rows. Sample it.")
    if not lines:
        raise InputError(f"{sheet} has no rows below its header. Add the data.")
    kept |= enumerate(closing, len(lines) - len(closing))
    return columns, lines, Summaries(sheet, kept)


def _table(sheet: Sheet, layout: Layout, mark: str | None) -> Table:
    texts, lines, summaries = _cells(sheet, layout)
    summaries.refuse_labelled()
    columns = {
        name: sheet.numbers(cells, lines, mark or decimal_marks(cells, layout.delimiter))
        for name, cells in texts.items()
    }
    remarks = [remark for column in columns.values() for remark in summaries.remarks(column)]
    if not layout.header:
        remarks += numeric_heading(sheet, *texts.values())
    headings = [layout.header[index] for index in layout.places.values() if layout.header]
    return Table(columns, lines, sheet.source(headings, len(lines), dict.fromkeys(remarks)))


def read_column(
    path: Path, column: str | None, mark: str | None = None, sheet_name: str | None = None
) -> tuple[Counter[str], Source]:
    """Each different number in a column, as a plain decimal, with the count of its rows."""
    names = [column] if column else []
    sheet = open_sheet(path, sheet_name, lambda sheet: named(sheet, names))
    table = _table(sheet, (names and named(sheet, names)) or unnamed(sheet, column, mark), mark)
    return Counter(*table.columns.values()), table.source


def read_table(path: Path, names: Iterable[str], mark: str | None = None) -> Table:
    """Each of these names that heads a column, with its rows in order. Other names are left out."""
    wanted = list(names)
    sheet = open_sheet(path, suits=lambda sheet: named(sheet, wanted))
    layout = named(sheet, wanted)
    return _table(sheet, layout, mark) if layout else Table({}, [], sheet.source((), 0, ()))
