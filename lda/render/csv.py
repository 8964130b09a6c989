"""A result's table as CSV, with one header row and every digit that the result holds."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from typing import Any

from lda.render.blocks import harmless

_NUMBER = re.compile(r"-?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)")
_ECHOED = {"format", "kind", "version", "problem", "options", "event", "law", "mean", "variance"}


def inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe precedes it.

    >>> [inert(cell) for cell in ("=1+2", "-log(2)", "-0.5", "twist")]
    ["'=1+2", "'-log(2)", '-0.5', 'twist']
    """
    text = harmless(text)
    is_formula = text.lstrip().startswith(tuple("=+-@＝＋－＠")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def _columns(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A Real is its decimal, or else its formula. Anything nested takes several columns."""
    if isinstance(value, Mapping) and value.keys() == {"value", "exact"}:
        yield name, value["value"] or value["exact"]
    elif isinstance(value, Mapping) and value.keys() == {"label", "value"}:
        yield from _columns(name, value["value"])
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _columns(f"{name}_{key}" if name else key, item)
    elif name in ("notes", "warnings"):
        yield name, " ".join(value)
    elif isinstance(value, list):
        for i, item in enumerate(value, start=1):
            yield from _columns(name if len(value) == 1 else f"{name}_{i}", item)
    else:
        yield name, value


def _records(result: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    if "rows" in result or "claims" in result:
        return list(result.get("rows") or result["claims"])
    if "schemes" in result:
        rows = [{**row, "rate": result["rate"]} for row in result["schemes"].values()]
        return [
            {key: row[key] for key in row if key not in ("derivation", "certificate")}
            for row in rows
        ]
    return [
        {
            key: value
            for key, value in result.items()
            if key not in (*_ECHOED, "certificate", "explanation")
        }
    ]


def as_csv(result: Mapping[str, Any]) -> str:
    title = result["problem"].get("title")
    rows = [dict(_columns("", record)) for record in _records(result)]
    header = list(dict.fromkeys(name for row in rows for name in row))
    lines: list[list[Any]] = [header + ["title"] * bool(title)]
    lines += [[row.get(name) for name in header] + [title] * bool(title) for row in rows]
    page = io.StringIO()
    csv.writer(page, lineterminator="\n").writerows(
        ["" if cell is None else inert(str(cell)) for cell in line] for line in lines
    )
    return page.getvalue().removesuffix("\n")
