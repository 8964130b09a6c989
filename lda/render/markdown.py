"""Documents as Markdown, with pipe tables and TeX between dollars, as GitHub and Pandoc read it."""

import re
from collections.abc import Iterable, Sequence
from functools import partial

from lda.render.blocks import (
    Answer,
    Block,
    Cell,
    Facts,
    Figure,
    Heading,
    Listing,
    Paragraph,
    Steps,
    Table,
    harmless,
    written,
)
from lda.render.tex import mathematics

# Not every dialect takes a backslash before these.
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\n": " "}
# Markdown would take the backslash off these before the TeX is read.
_SAFE_TEX = {r"\\": r"\cr", r"\,": r"\thinspace "}


def escaped(text: str) -> str:
    r"""Text that renders as it stands.

    >>> print(escaped("[red] <b> 50% & $x_1"))
    \[red\] &lt;b&gt; 50% &amp; \$x\_1
    """
    return re.sub(
        r"[\\`*_\[\]#|$~^{}&<>\n]", lambda m: _ENTITIES.get(m[0], f"\\{m[0]}"), harmless(text)
    )


def _formula(text: str) -> str:
    marks = mathematics(text)
    if not marks or r"\_" in marks:
        return escaped(text)
    return "$" + re.sub(r"\\[\\,]", lambda found: _SAFE_TEX[found[0]], marks) + "$"


_cell = partial(written, escaped=escaped, formula=_formula, outcome="**{word}**")


def _table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    head, *body = (f"| {' | '.join(map(_cell, row))} |" for row in [header, *rows])
    return "\n".join([head, "|" + "---|" * len(header), *body])


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{'#' * level} {escaped(text)}"
        case Answer(lines):
            return "  \n".join(map(_cell, lines))
        case Paragraph(content, warning):
            return "> " * warning + _cell(content)
        case Facts(facts):
            return "\n".join(
                f"- {_cell(label)}: {_cell(value)}" if label else f"  - {_cell(value)}"
                for label, value in facts
            )
        case Table(header, rows):
            return _table(header, rows)
        case Steps(items):
            return "\n\n".join(
                "\n\n    ".join([f"{index}. {_cell(reason)}", *(_cell(c.cell) for c in chains)])
                for index, (reason, chains) in enumerate(items, start=1)
            )
        case Listing(text, language):
            fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
            return f"{fence}{language}\n{harmless(text)}\n{fence}"
        case Figure(name, caption):
            return f"![Figure]({name})\n\n{escaped(caption)}"


def as_markdown(blocks: Iterable[Block]) -> str:
    return "\n\n".join(map(_block, blocks))
