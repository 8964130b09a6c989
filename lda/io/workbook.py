"""The sheets of a spreadsheet's own file, as the text that the table reader takes."""

import csv
import io
import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from lda.errors import InputError
from lda.io.textfile import LARGEST_FILE

MOST_CELLS = 30_000_000
"""Empty ones count too: Calamine fills the whole rectangle out to the farthest cell."""
_EXTRA = "large-deviations-analysis[xlsx]"


def _cells(xml: bytes) -> int:
    rows = max(map(int, re.findall(rb'<row r="(\d{1,9})"', xml)), default=0)
    letters = set(re.findall(rb'<c r="([A-Z]{1,9})', xml))
    widths = (sum((c - 64) * 26**i for i, c in enumerate(reversed(name))) for name in letters)
    return rows * max(widths, default=0)


def _is_too_large(content: bytes) -> bool:
    # An .xls file is not an archive, and Calamine names the fault in a damaged one.
    faults = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError
    with suppress(*faults), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > 5 * LARGEST_FILE:
            return True
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(_cells(archive.read(name)) > MOST_CELLS for name in sheets)
    return False


def _text(cell: object) -> str:
    """A number has the 15 digits that a spreadsheet keeps, so that 1 - 0.9 is 0.1."""
    return f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).split())


def sheets_of(content: bytes, path: Path) -> dict[str, str]:
    """Each sheet that is not empty, with tabs between its cells and one line for each row."""
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise InputError(
            f'{path} is a workbook. To read it, pip install "{_EXTRA}"; or save it as CSV.'
        ) from None
    if _is_too_large(content):
        raise InputError(
            f"The workbook {path} is past the limit of {MOST_CELLS:,} cells on a sheet, or of 1 GB "
            "unpacked. Delete any stray cell far from the table, or save the table as CSV."
        )
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {n: book.get_sheet_by_name(n).to_python(False) for n in book.sheet_names}
    except BaseException as fault:  # A panic in Rust is no Exception.
        if not isinstance(fault, Exception) and type(fault).__name__ != "PanicException":
            raise
        raise InputError(
            f"{path} is an archive, or a workbook that is damaged or has a password "
            f"({str(fault)[:80]}). Save the table as CSV."
        ) from None
    texts = {}
    for name, grid in grids.items():
        csv.writer(text := io.StringIO(), "excel-tab", lineterminator="\n").writerows(
            map(_text, row) for row in grid
        )
        texts[name] = text.getvalue()
    return {name: text for name, text in texts.items() if text.strip()}
