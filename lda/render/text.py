"""Documents for a terminal."""

import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as Grid
from rich.text import Text

from lda.render.blocks import Block, Cell, Facts, Formula, Heading, Outcome, Paragraph, Table, spans
from lda.render.document import document

_COLOURS = {"efficient": "green", "agrees": "green", "inefficient": "red", "disagrees": "red"}
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_WORDS = {"pi": "π", "oo": "∞", "inf": "∞", "Abs": "abs", "Min": "min", "Max": "max", "sqrt": "√"}
_SIGNS = {"**": "^", "*": "·", "<=": "≤", ">=": "≥", "!=": "≠", " & ": " and ", " | ": " or "}


def harmless(text: str) -> str:
    """With control characters spelt out, so that no text can drive the terminal."""
    controls = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(controls, lambda match: ascii(match[0])[1:-1], text)


def readable(formula: str) -> str:
    """SymPy's one-line form, as it would be written by hand.

    >>> readable("theta**2/2 + sqrt(2)*x")
    'θ²/2 + √2·x'
    """
    formula = re.sub(r"\*\*(\d+)(?![\d.])", lambda match: match[1].translate(_RAISED), formula)
    formula = re.sub(r"(?<![A-Za-z_])theta(?![A-Za-z_])", "θ", formula)
    formula = re.sub(r"[A-Za-z_][A-Za-z_0-9]*", lambda word: _WORDS.get(word[0], word[0]), formula)
    for sign, replacement in _SIGNS.items():
        formula = formula.replace(sign, replacement)
    return re.sub(r"√\((\d+|π)\)", r"√\1", formula)


def _text(cell: Cell, style: str = "") -> Text:
    text = Text(style=style, overflow="fold")
    for span in spans(cell):
        if isinstance(span, Outcome):
            text.append(harmless(span.word), f"bold {_COLOURS.get(span.word, 'yellow')}")
        else:
            text.append(harmless(readable(span.text) if isinstance(span, Formula) else span))
    return text


def _drawn(block: Block) -> Any:
    match block:
        case Heading(text, level):
            return _text(text, "bold underline" if level == 1 else "bold")
        case Paragraph(content, warning):
            return _text(content, "yellow" if warning else "")
        case Facts(facts):
            grid, rows = Grid.grid(padding=(0, 2)), [[_text(k, "cyan"), _text(v)] for k, v in facts]
            grid.add_column(overflow="fold", max_width=32)
            grid.add_column(overflow="fold")
        case Table(header, cells):
            grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
            for title in header:
                grid.add_column(_text(title), overflow="fold")
            rows = [[_text(cell) for cell in row] for row in cells]
    for row in rows:
        grid.add_row(*row)
    return Padding(grid, (0, 0, 0, 2), expand=False)


def show(blocks: Iterable[Block], console: Console) -> None:
    before: Block | None = None
    for block in blocks:
        if before and not (isinstance(before, Heading) and before.level > 1):
            console.print()
        console.print(_drawn(block), soft_wrap=isinstance(block, Heading))
        before = block


def plain_text(result: Mapping[str, Any], width: int = 100) -> str:
    page = io.StringIO()
    show(document(result), Console(file=page, width=width, color_system=None, force_jupyter=False))
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())
