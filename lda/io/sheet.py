"""The rows and numbers of a CSV file or a workbook's sheet, for data, tables and matrices alike."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, compress, islice, takewhile
from pathlib import Path

from lda.errors import InputError, suggestion
from lda.io.numerals import are_plain, is_numeral, plain_numeral
from lda.io.sources import Source, digest
from lda.io.textfile import WORKBOOKS, decoded, read_bytes

UNSPLIT = "\x1f"
"""A delimiter that leaves each line whole."""
_DELIMITERS = ("\t", ";", "|", ",")
_SAMPLE = 300
_BLOCK = 256
"""Rows at a time: so few that they are freed before the garbage collector wakes."""
_NAME_THE_MARK = 'Name the decimal mark, with decimal="." or decimal=",".'

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


def key(name: str) -> str:
    """A heading without its letter case, spacing and underscores."""
    plain = unicodedata.normalize("NFKC", name).casefold().lstrip("# ")
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", plain)


def filled(cells: Sequence[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def _runs_on(cells: list[str], delimiter: str) -> bool:
    """Whether the further lines of a cell look like rows of data, not like a remark."""
    further = (line for cell in cells for line in cell.split("\n")[1:] if delimiter in line)
    return any(is_numeral(part) for line in further for part in line.split(delimiter))


@dataclass(frozen=True)
class Sheet:
    path: Path
    sha256: str
    text: str
    delimiters: tuple[str, ...]
    """Those that it may have."""
    name: str | None = None

    def __str__(self) -> str:
        return str(self.path) if self.name is None else f"{self.path} (sheet {self.name!r})"

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"Line {line} of {self} {cause}")

    def source(self, headings: Iterable[str], rows: int, remarks: Iterable[str]) -> Source:
        return Source(self.path, tuple(headings), rows, self.sha256, tuple(remarks), self.name)

    def blocks(self, delimiter: str) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
        """The rows that are not blank, and their lines. A regular block needs no loop in Python."""
        reader = csv.reader(io.StringIO(self.text), delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            while rows := list(islice(reader, _BLOCK)):
                lines: Sequence[int] = range(line, reader.line_num + 1)
                if len(lines) > len(rows):
                    lines = self._lines(rows, line, delimiter)
                line = reader.line_num + 1
                if not all(kept := list(map(str.strip, map("".join, rows)))):
                    lines, rows = list(compress(lines, kept)), list(compress(rows, kept))
                yield lines, rows
        except csv.Error as fault:
            cause = f"is not CSV ({fault}), or a quotation above it is open. Correct it."
            raise self.fault(reader.line_num, cause) from None

    def _lines(self, rows: list[list[str]], first: int, delimiter: str) -> list[int]:
        """Where each row starts, if some cells hold line breaks."""
        lines = list(accumulate((1 + "".join(row).count("\n") for row in rows), initial=first))
        for line, cells in zip(lines, rows, strict=False):
            if _runs_on(cells, delimiter):
                raise self.fault(line, "opens a quotation that swallows other rows. Close it.")
        return lines[:-1]

    def sample(self, delimiter: str) -> list[Row]:
        """The first rows, as far as they can be split in this way."""
        start = io.StringIO(self.text[: 2000 * _SAMPLE])
        reader = csv.reader(start, delimiter=delimiter, skipinitialspace=True)
        rows: list[Row] = []
        with suppress(csv.Error):
            while len(rows) < _SAMPLE:
                line, cells = reader.line_num + 1, next(reader, None)
                if cells is None:
                    break
                rows += [(line, cells)] if filled(cells) else []
        return rows

    def numbers(
        self, cells: list[str], lines: Sequence[int], marks: str, remedy: str = _NAME_THE_MARK
    ) -> list[str]:
        """Plain decimals. Together the cells decide among the marks; if both fit, the user must."""
        readings = [_read(cells, mark) for mark in marks]
        complete = [reading for reading in readings if len(reading) == len(cells)]
        if not complete:
            cell = cells[place := max(map(len, readings))].strip()
            cause = "is not a number" + " like those above it" * is_numeral(cell)
            found = f"holds {cell[:40]!r}, which {cause}" if cell else "has no value in the column"
            raise self.fault(lines[place], f"{found}. Correct or remove that row.")
        if complete[0] != complete[-1]:
            for line, cell, first, second in zip(lines, cells, *complete, strict=True):
                if float(first) != float(second):
                    cause = f"holds {cell!r}, which is ambiguous: {first} or {second}. {remedy}"
                    raise self.fault(line, cause)
        return complete[0]


def _read(cells: list[str], mark: str) -> list[str]:
    """The numbers, up to the first cell that holds none."""
    pointed = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
    if (mark == "." or "." not in "".join(cells)) and are_plain(pointed):
        return pointed
    return list(takewhile(bool, map(cache(lambda cell: plain_numeral(cell, mark) or ""), cells)))


def decimal_marks(cells: Iterable[str], delimiter: str) -> str:
    """Those that the cells may have. With no sign of a European spreadsheet, it is the point."""
    return ".," if delimiter == ";" or "," in "".join(cells) else "."


def open_sheet(
    path: Path, name: str | None = None, suits: Callable[[Sheet], object] = bool
) -> Sheet:
    """A text file; or of a workbook the named sheet, the only one, or the only one that suits."""
    content = read_bytes(path)
    if not content.startswith(WORKBOOKS):
        if name is not None:
            raise InputError(f"{path} is not a workbook, so it has no sheets. Remove sheet=.")
        text = decoded(content, path)
        if declared := re.match(r'"?sep=([^"\n])"?\n', text, re.IGNORECASE):
            return Sheet(path, digest(content), text[declared.end() - 1 :], (declared[1],))
        return Sheet(path, digest(content), text, _DELIMITERS)
    from lda.io.workbook import sheets_of

    texts, known = sheets_of(content, path), digest(content)
    sheets = [Sheet(path, known, text, ("\t",), title) for title, text in texts.items()]
    if not sheets:
        raise InputError(f"The workbook {path} is empty. Add the data.")
    if name is not None:
        if not (sheets := [sheet for sheet in sheets if key(sheet.name or "") == key(name)]):
            raise InputError(f"{path} has no sheet {name!r} with data. {suggestion(name, texts)}")
    elif len(sheets) > 1:
        sheets = list(filter(suits, sheets)) or sheets
    if len(sheets) > 1:
        raise InputError(
            f"{path} has several sheets: {', '.join(repr(sheet.name) for sheet in sheets)}. "
            "Save one by itself, or for Empirical choose it with sheet=."
        )
    return sheets[0]
