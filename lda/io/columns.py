"""Columns of numbers from a CSV file as people save it. No row is dropped or guessed at."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from lda.errors import InputError, suggestion
from lda.io.numerals import is_numeral, plain_numeral
from lda.io.sources import Source, digest
from lda.io.textfile import decoded, read_bytes

MOST_ROWS = 2_000_000
_SAMPLE = 300
_UNSPLIT = "\x1f"
_DELIMITERS = ("\t", ";", "|", ",")
_MISSING = re.compile(r"[-+]?(\d.*|n/?a|nan|null|none|inf(inity)?|#.*[!?a]|[-?.]+)", re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|sum|summe|gesamt|mean|average):?", re.IGNORECASE)

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


def _key(name: str) -> str:
    """A heading without its letter case, spacing and underscores."""
    plain = unicodedata.normalize("NFKC", name).casefold().lstrip("# ")
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", plain)


def _filled(cells: list[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    skipped: int
    """The last line above the data."""
    index: int
    width: int


class _Sheet:
    def __init__(self, path: Path) -> None:
        content = read_bytes(path)
        self.path, self.text, self.sha256 = path, decoded(content, path), digest(content)
        declared = re.match(r'"?sep=(.)"?\n', self.text, re.IGNORECASE)
        self.delimiters = (declared[1],) if declared else _DELIMITERS
        self.text = self.text[declared.end() - 1 :] if declared else self.text

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"Line {line} of {self.path} {cause}")

    def rows(self, delimiter: str, strict: bool = True) -> Iterator[Row]:
        """The rows that are not blank."""
        text = self.text if strict else self.text[: 2000 * _SAMPLE]
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        line = 0
        try:
            for cells in reader:
                first, line = line + 1, reader.line_num
                if strict and line > first and self._runs_on(cells, delimiter):
                    raise self.fault(first, "opens a quotation that swallows other rows. Close it.")
                if cells and (cells[0].strip() or "".join(cells).strip()):
                    yield first, cells
        except csv.Error as fault:
            if strict:
                raise self.fault(line + 1, f"is not CSV ({fault}). Correct it.") from None

    @staticmethod
    def _runs_on(cells: list[str], delimiter: str) -> bool:
        """Whether the further lines of a cell look like rows of data, not like a remark."""
        further = (line for cell in cells for line in cell.split("\n")[1:] if delimiter in line)
        return any(is_numeral(part) for line in further for part in line.split(delimiter))

    def sample(self, delimiter: str) -> list[Row]:
        return list(islice(self.rows(delimiter, strict=False), _SAMPLE))

    def named(self, column: str) -> _Layout | None:
        """Below the row with this heading. A title may repeat it, so the widest such row wins."""
        for delimiters in ((_UNSPLIT, *self.delimiters), (" ",)):
            found = [
                (len(cells), line, -rank, delimiter, cells)
                for rank, delimiter in enumerate(delimiters)
                for line, cells in self._above_numbers(delimiter)
                if _key(column) in map(_key, cells)
            ]
            if found:
                width, line, _, delimiter, cells = max(found)
                exact = [i for i, cell in enumerate(cells) if cell.strip() == column]
                places = exact or [i for i, cell in enumerate(cells) if _key(cell) == _key(column)]
                if len(places) > 1:
                    raise self.fault(line, f"has several columns called {column!r}. Rename one.")
                return _Layout(delimiter, line, places[0], _filled(cells) or width)
        return None

    def _above_numbers(self, delimiter: str) -> Iterator[Row]:
        """The rows at the top, until numbers run on below a possible header."""
        numeric = 0
        for line, cells in self.sample(delimiter):
            numeric = numeric + 1 if any(map(is_numeral, cells)) else 0
            if numeric > 20:
                return
            yield line, cells

    def _delimiter(self) -> str:
        """The first that splits most rows, unless it is the decimal comma of a single column."""
        whole = [cells[0] for _, cells in self.sample(_UNSPLIT)]
        for delimiter in self.delimiters:
            if 2 * sum(len(cells) > 1 for _, cells in self.sample(delimiter)) > len(whole):
                words = [line for line in whole if not is_numeral(line)]
                single = delimiter == "," and words and "," not in words[-1]
                return _UNSPLIT if single and 2 * len(words) <= len(whole) else delimiter
        return _UNSPLIT

    def unnamed(self, column: str | None, mark: str | None) -> _Layout:
        """The only column of numbers, or in a file with no header the one with this letter."""
        delimiter = self._delimiter()
        delimiter = _UNSPLIT if delimiter == mark else delimiter
        rows = self.sample(delimiter)
        start = next((i for i, (_, cells) in enumerate(rows) if any(map(is_numeral, cells))), None)
        if start is None:
            raise InputError(
                f"{self.path} holds no numbers. Give a CSV file with a column of them."
            )
        width = max(_filled(cells) for _, cells in rows[max(start - 1, 0) : start + 1])
        header = self._header(rows[:start], width)
        names = [cell.strip() for cell in header] or [chr(65 + i) for i in range(min(width, 26))]
        numeric = [
            i for i in range(width) if any(is_numeral(c[i]) for _, c in rows[start:] if i < len(c))
        ]
        if column is not None and (header or column.upper() not in names):
            raise InputError(f"{self.path} has no column {column!r}. {suggestion(column, names)}")
        if column is None and len(numeric) > 1:
            commas = "" if header or delimiter != "," else ' For decimal commas, add decimal=",".'
            raise InputError(
                f"{self.path} has several columns of numbers. Choose one with column=, from: "
                f"{', '.join(map(repr, names))}.{commas}"
            )
        index = numeric[0] if column is None else names.index(column.upper())
        return _Layout(delimiter, rows[start][0] - 1, index, width)

    def _header(self, above: list[Row], width: int) -> list[str]:
        """The last row above the numbers. Any other must look like a title, not like lost data."""
        for (line, cells), following in zip(above, [*above[1:], None], strict=False):
            title = cells[0].startswith("# ") or _filled(cells) < width
            apart = following is None or following[0] > line + 1
            if not title and (not apart or (width == 1 and _MISSING.fullmatch(cells[0].strip()))):
                raise self.fault(
                    line, "may be a title, a header or unreadable data. Name the column (column=)."
                )
        return above[-1][1] if above and _filled(above[-1][1]) >= width else []

    def cells(self, layout: _Layout) -> Iterator[tuple[int, str]]:
        index, width, count = layout.index, layout.width, 0
        for line, cells in self.rows(layout.delimiter):
            if line <= layout.skipped:
                continue
            if len(cells) > width and _filled(cells) > width:
                raise self.fault(
                    line,
                    f"has {_filled(cells)} cells under {width} heading(s). If a number holds a "
                    "comma, put it in quotes.",
                )
            if (count := count + 1) > MOST_ROWS:
                raise InputError(f"{self.path} is past the limit of {MOST_ROWS:,} rows. Sample it.")
            if cells[0][-1:] not in "0123456789" and _TOTAL.fullmatch(cells[0].strip()):
                raise self.fault(
                    line, f"is a summary ({cells[0]!r}), not an observation. Remove it."
                )
            yield line, cells[index].strip() if index < len(cells) else ""

    def line_of(self, layout: _Layout, wanted: str) -> int:
        return next(line for line, cell in self.cells(layout) if cell == wanted)


def _read(cells: Counter[str], mark: str) -> list[str]:
    """The numbers, up to the first cell that holds none."""
    numbers = []
    for cell in cells:
        if (number := plain_numeral(cell, mark)) is None:
            break
        numbers.append(number)
    return numbers


def _numbers(sheet: _Sheet, layout: _Layout, cells: Counter[str], mark: str | None) -> list[str]:
    """The column decides its decimal mark; where both would fit, the user must."""
    if mark is None and layout.delimiter != ";" and not any("," in cell for cell in cells):
        mark = "."
    readings = [_read(cells, sign) for sign in mark or ".,"]
    complete = [reading for reading in readings if len(reading) == len(cells)]
    if not complete:
        cell = list(cells)[max(map(len, readings))]
        cause = "is not a number like those above it" if is_numeral(cell) else "is not a number"
        found = f"holds {cell[:40]!r}, which {cause}" if cell else "has no value in the column"
        raise sheet.fault(sheet.line_of(layout, cell), f"{found}. Correct or remove that row.")
    for cell, first, second in zip(cells, complete[0], complete[-1], strict=True):
        if first != second and float(first) != float(second):
            raise sheet.fault(
                sheet.line_of(layout, cell),
                f"holds {cell!r}, which is ambiguous: {first} or {second}. Name the decimal mark, "
                'with decimal="." or decimal=",".',
            )
    return complete[0]


def read_column(
    path: Path, column: str | None, mark: str | None = None
) -> tuple[list[tuple[str, int]], Source]:
    """Each different cell of a column as a plain decimal, with the number of rows that hold it."""
    sheet = _Sheet(path)
    layout = (sheet.named(column) if column else None) or sheet.unnamed(column, mark)
    cells = Counter(cell for _, cell in sheet.cells(layout))
    if not cells:
        raise InputError(f"{path} has no rows below its header. Add the data.")
    source = Source(path, (column,) if column else (), cells.total(), sheet.sha256)
    return list(zip(_numbers(sheet, layout, cells, mark), cells.values(), strict=True)), source


@dataclass(frozen=True)
class Table:
    """Columns of plain decimals, under the names by which they were asked for."""

    columns: dict[str, list[str]]
    lines: list[int]
    """The line of the file on which each row stands."""
    source: Source


def read_table(path: Path, names: Iterable[str], mark: str | None = None) -> Table:
    """Each of these names that heads a column, with its rows in order. Other names are left out."""
    sheet = _Sheet(path)
    columns: dict[str, list[str]] = {}
    lines: list[int] = []
    for name in names:
        if (layout := sheet.named(name)) is None:
            continue
        rows = list(sheet.cells(layout))
        if not rows:
            raise InputError(f"{path} has no rows below its header. Add the data.")
        if columns and lines != [line for line, _ in rows]:
            raise sheet.fault(layout.skipped, f"holds the heading {name!r} apart from the others.")
        cells = Counter(cell for _, cell in rows)
        numbers = dict(zip(cells, _numbers(sheet, layout, cells, mark), strict=True))
        columns[name], lines = [numbers[cell] for _, cell in rows], [line for line, _ in rows]
    return Table(columns, lines, Source(path, tuple(columns), len(lines), sheet.sha256))
