"""The rows and numbers of a CSV file or a workbook's sheet, for data, tables and matrices alike."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path

from lda.errors import InputError, suggestion
from lda.io.numerals import are_plain, is_numeral, plain_numeral
from lda.io.sources import Source, digest
from lda.io.textfile import WORKBOOKS, decoded, read_bytes

UNSPLIT = "\x1f"
"""A delimiter that leaves each line whole."""
_DELIMITERS = ("\t", ";", "|", ",")
_SAMPLE = 300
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

    def rows(self, delimiter: str, strict: bool = True) -> Iterator[Row]:
        """The rows that are not blank."""
        text = self.text if strict else self.text[: 2000 * _SAMPLE]
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        line = 0
        try:
            for cells in reader:
                first, line = line + 1, reader.line_num
                if line > first and strict and _runs_on(cells, delimiter):
                    raise self.fault(first, "opens a quotation that swallows other rows. Close it.")
                if cells and (cells[0].strip() or "".join(cells).strip()):
                    yield first, cells
        except csv.Error as fault:
            if strict:
                raise self.fault(line + 1, f"is not CSV ({fault}). Correct it.") from None

    def sample(self, delimiter: str) -> list[Row]:
        return list(islice(self.rows(delimiter, strict=False), _SAMPLE))

    def numbers(
        self, cells: list[str], lines: Sequence[int], marks: str, remedy: str = _NAME_THE_MARK
    ) -> list[str]:
        """Plain decimals. Together the cells decide among the marks; if both fit, the user must."""
        if marks == "." and are_plain(cells):
            return cells

        def fault(cell: str, cause: str) -> InputError:
            found = f"holds {cell.strip()[:40]!r}, which" if cell.strip() else "has no value, so it"
            return self.fault(lines[cells.index(cell)], f"{found} {cause}")

        distinct = list(dict.fromkeys(cells))
        readings = [_read(distinct, mark) for mark in marks]
        complete = [reading for reading in readings if len(reading) == len(distinct)]
        if not complete:
            cell = distinct[max(map(len, readings))]
            like = " like those above it" * is_numeral(cell)
            raise fault(cell, f"is not a number{like}. Correct or remove that row.")
        for cell, first, second in zip(distinct, complete[0], complete[-1], strict=True):
            if first != second and float(first) != float(second):
                raise fault(cell, f"is ambiguous: {first} or {second}. {remedy}")
        return list(map(dict(zip(distinct, complete[0], strict=True)).__getitem__, cells))


def _read(cells: list[str], mark: str) -> list[str]:
    """The numbers, up to the first cell that holds none."""
    return list(takewhile(bool, (plain_numeral(cell, mark) or "" for cell in cells)))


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
