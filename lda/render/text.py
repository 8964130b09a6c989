"""Documents for a terminal."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table as Grid
from rich.text import Text

from lda.render.blocks import (
    Answer,
    Block,
    Cell,
    Chain,
    Facts,
    Figure,
    Formula,
    Heading,
    Listing,
    Outcome,
    Paragraph,
    Steps,
    Table,
    harmless,
    spans,
)
from lda.render.document import document
from lda.render.formulas import typeset

_COLOURS = {"good": "green", "bad": "red", "open": "yellow"}
_CASE, _END = "\x02", "\x03"
_WIDEST_ALIGNED, _WIDEST_CHAIN = 30, 88
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class _OneLine:
    stacks = False

    def name(self, text: str) -> str:
        return text

    number = word = sign = name

    def row(self, *parts: str) -> str:
        return "".join(parts)

    def times(self, left: str, right: str, dotted: bool) -> str:
        return f"{left}·{right}"

    def fenced(self, inner: str, fences: str = "()") -> str:
        return fences[0] + inner + fences[1]

    def fraction(self, top: str, bottom: str) -> str:
        return f"{top}/{bottom}"

    def scripts(self, base: str, below: str = "", above: str = "") -> str:
        raised = above.translate(_RAISED) if re.fullmatch("[0-9]*", above) else f"^{above}"
        return base + below.translate(_LOWERED) + raised

    def root(self, inner: str) -> str:
        return f"√{inner}" if re.fullmatch(r"[0-9]+|[^\W\d][0-9]*", inner) else f"√({inner})"

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        return "{" + ";  ".join(map(" ".join, rows)) + "}"

    def large(self, sign: str, variable: str, ends: Sequence[str], body: str) -> str:
        over = f"{variable} from {' to '.join(ends)}" if ends else variable
        if sign != "∫":
            return f"{sign}({body}, {over})"
        return f"∫({body} d{variable}{f', {over}' if ends else ''})"

    def extremum(self, name: str, over: str, body: str) -> str:
        return f"{name}{{{body} : {over}}}"

    def matrix(self, rows: Sequence[Sequence[str]]) -> str:
        return "[" + ";  ".join(map(", ".join, rows)) + "]"


class _Cases(_OneLine):
    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        width = min(max(len(value) for value, _ in rows), _WIDEST_ALIGNED)
        return "".join(f"{_CASE}{value:{width}}   {test}" for value, test in rows) + _END


def readable(formula: str) -> str:
    """SymPy's one-line form, as it would be written by hand.

    >>> readable("theta**2/2 + sqrt(2)*x")
    'θ²/2 + √2·x'
    >>> readable("Piecewise((0, Eq(theta, 0)), (Integral(exp(theta*x), (x, 0, 1)), True))")
    '{0 if θ = 0;  ∫(exp(θ·x) dx, x from 0 to 1) otherwise}'
    """
    return typeset(formula, _OneLine()) or formula


def _text(cell: Cell, style: str = "") -> Text:
    text = Text(style=style, overflow="fold")
    for span in spans(cell):
        if isinstance(span, Outcome):
            text.append(harmless(span.word), f"bold {_COLOURS[span.tone]}")
        else:
            text.append(harmless(readable(span.text) if isinstance(span, Formula) else span))
    return text


def _fact(cell: Cell) -> Text:
    """If it ends in a formula that is all cases, each case gets a line."""
    *before, last = spans(cell) or [""]
    lines = typeset(last.text, _Cases()) if isinstance(last, Formula) else None
    if lines and (found := re.fullmatch(f"([^{_CASE}]* = )?{_CASE}([^{_END}]*){_END}", lines)):
        start = found[1] or ""
        indent = "\n  " if before or start else "\n"
        cases = found[2].replace(_CASE, indent)
        return _text((*before, start + (indent if before or start else "") + cases))
    return _text(cell)


def _chain(chain: Chain) -> list[RenderableType]:
    """On one line if it fits; otherwise each link after the first starts a line."""
    if len(chain.links) < 2 or len(_text(chain.cell)) <= _WIDEST_CHAIN:
        return [_fact(chain.cell)]
    first = _fact(replace(chain, links=chain.links[:1], where="").cell)
    *middle, last = ((f"{sign} ", Formula(right)) for sign, right in chain.links[1:])
    cells = [*middle, (*last, *spans(replace(chain, links=()).cell)[2:])]
    indent = min(len(readable(chain.left)), _WIDEST_ALIGNED) + 1
    return [first, *(Padding(_fact(cell), (0, 0, 0, indent)) for cell in cells)]


def _drawn(block: Block) -> RenderableType:
    rows: list[list[RenderableType]]
    match block:
        case Heading(text, level):
            return _text(text, "bold underline" if level == 1 else "bold")
        case Answer(lines):
            return Text("\n").join(map(_text, lines))
        case Paragraph(content, warning):
            return _text(content, "yellow" if warning else "")
        case Listing(text) | Figure(caption=text):
            return _text(text)
        case Facts(facts):
            grid, rows = Grid.grid(padding=(0, 2)), [[_text(k, "cyan"), _fact(v)] for k, v in facts]
            grid.add_column(overflow="fold", max_width=32)
            grid.add_column(overflow="fold")
        case Steps(items):
            grid, rows = Grid.grid(padding=(0, 1)), []
            grid.add_column(justify="right")
            grid.add_column(overflow="fold")
            for index, (reason, chains) in enumerate(items, start=1):
                formulas = Group(*(line for chain in chains for line in _chain(chain)))
                rows.append([_text(f"{index}.", "cyan"), _text(reason)])
                rows.append([Text(), Padding(formulas, (0, 0, 0, 4))])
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
        console.print(_drawn(block), soft_wrap=isinstance(block, Heading | Listing))
        before = block


def as_text(blocks: Iterable[Block], width: int = 100) -> str:
    page = io.StringIO()
    show(blocks, Console(file=page, width=width, color_system=None, force_jupyter=False))
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


def plain_text(result: Mapping[str, Any], width: int = 100) -> str:
    return as_text(document(result), width)
