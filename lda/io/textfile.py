"""Text files as people save them: with a byte-order mark, in UTF-16, or in Windows-1252."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from lda.errors import InputError
from lda.io.writing import require_distinct

LARGEST_FILE = 200_000_000
"""In bytes."""

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_REPORT: ContextVar[Path | None] = ContextVar("report", default=None)


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return [encoding]
    head = data[:4000]
    zeros = tuple(2 * head[i::4].count(0) > len(head[i::4]) for i in range(4))
    return [name for pattern, name in _ZERO_BYTES.items() if pattern == zeros] or [
        "utf-8",
        "cp1252",
    ]


@contextmanager
def reserved(report: Path | None) -> Iterator[None]:
    """Inside this, reading the file that is to hold the report is refused."""
    token = _REPORT.set(report)
    try:
        yield
    finally:
        _REPORT.reset(token)


def _remedy(missing: Path) -> str:
    if re.search("[\a\b\t\n\v\f\r]", str(missing)):
        return "A backslash in its name was read as an escape, such as \\t. Write / in its place."
    if "\\" in str(missing) and os.sep == "/":
        return "Write / between folders, which serves on every system."
    return "Check its name and folder."


def read_bytes(path: Path, largest: int = LARGEST_FILE) -> bytes:
    if report := _REPORT.get():
        require_distinct(report, path)
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. {_remedy(path)}") from None
    except (OSError, ValueError) as fault:
        cause = getattr(fault, "strerror", None) or fault
        raise InputError(f"Cannot read {path}: {cause}. Name a readable file.") from None
    if len(data) > largest:
        raise InputError(f"{path} is larger than the limit of {largest:,} bytes. Shorten it.")
    return data


def _tidied(text: str) -> str:
    """Without the marks at its ends, and without the code fence of text that was pasted."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    fenced = re.fullmatch(r"```\w*(\n.*\n)```\s*", text, re.DOTALL)
    return fenced[1] if fenced else text


def decoded(data: bytes, path: Path) -> str:
    """The text of a file, with every line ending as a line feed."""
    if data.startswith(WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text. Name a text file.")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return _tidied(text)
    raise InputError(f"{path} holds NUL bytes or has an unknown encoding. Save it as UTF-8 text.")
