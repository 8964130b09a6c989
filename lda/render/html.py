"""Documents as HTML that stands alone: MathML, inline SVG, no script and no network."""

import html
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
from lda.render.formulas import typeset

# Scoped, and with no colour of its own for text, so that it also suits a notebook's dark theme.
_STYLE = """
.lda h1 { font-size: 1.7em; margin: 0 0 .6em; white-space: pre-wrap; overflow-wrap: anywhere }
.lda h2 { font-size: 1.15em; margin: 1.5em 0 .5em }
.lda dl { display: grid; grid-template-columns: fit-content(35%) minmax(0, 1fr);
  gap: .35em 1.4em; align-items: baseline; margin: .6em 0 }
.lda dt, .lda dd { float: none; width: auto; margin: 0; padding: 0; font-weight: normal }
.lda dt { opacity: .7; min-width: 6em }
.lda dd, .lda p, .lda figcaption { overflow-wrap: anywhere }
.lda .wide { overflow: auto hidden; padding: .15em 0 }
.lda table { border-collapse: collapse; margin: .5em 0; border-block: 1.5px solid;
  font-variant-numeric: tabular-nums }
.lda th, .lda td { text-align: left; padding: .25em 1.3em .25em 0 }
.lda th { border-bottom: 1px solid; font-weight: normal }
.lda math { math-style: normal; font-size: 1.05em }
.lda mtable { math-style: normal }
.lda mtd { text-align: left; text-align: -webkit-left; padding: .15em .8em .15em 0 }
.lda .good { color: #1b8a5a } .lda .bad { color: #d04a1a } .lda .open { color: #a87b00 }
.lda .answer { background: #8881; border-left: 3px solid #888; padding: .5em 1em; margin: .8em 0 }
.lda .answer p { margin: 0 }
.lda li { margin: .7em 0 } .lda li .wide { margin: .2em 0 0 2em; padding: .3em 0 }
.lda .warning { border-left: 3px solid #e69f00; padding-left: .8em }
.lda pre { background: #8881; padding: .7em 1em; white-space: pre-wrap; overflow-wrap: anywhere;
  font-size: .85em }
.lda figure { margin: 1.5em 0; break-inside: avoid }
.lda svg { display: block; margin: auto; max-width: 100%; height: auto }
.lda figcaption { font-size: .9em; margin-top: .5em }
"""
_LONGEST_CASE = 1000
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
body {{ max-width: 58em; margin: 2.5em auto; padding: 0 1.2em; color: #1a1a1a; background: #fff;
  font: 16px/1.45 Charter, Cambria, Georgia, serif }}
</style>
</head>
<body>
{body}
</body>
</html>"""


def escaped(text: str) -> str:
    """Also the dollar and the backslash, each alone, or a notebook would pair them up as TeX."""
    text = html.escape(harmless(text))
    return text.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _tag(name: str, *parts: str, attributes: str = "") -> str:
    return f"<{name}{attributes and ' '}{attributes}>{''.join(parts)}</{name}>"


class _MathML:
    stacks = True

    def name(self, text: str) -> str:
        is_upright = text.isupper() and not text.isascii()
        return _tag("mi", html.escape(text), attributes='mathvariant="normal"' * is_upright)

    def number(self, text: str) -> str:
        return _tag("mn", html.escape(text).replace("-", "−"))

    def word(self, text: str) -> str:
        return _tag("mtext", html.escape(text).replace(" ", "\u00a0"))

    def sign(self, text: str) -> str:
        tight = 'lspace="0" rspace="0"' if " " not in text else ""
        return _tag("mo", html.escape(text.strip()).replace("-", "−"), attributes=tight)

    def row(self, *parts: str) -> str:
        return _tag("mrow", *parts) if parts else ""

    def times(self, left: str, right: str, dotted: bool) -> str:
        return self.row(left, self.sign(" ⋅ ") if dotted else '<mspace width=".17em"/>', right)

    def fenced(self, inner: str, fences: str = "()") -> str:
        fixed = (
            "" if any(tall in inner for tall in ("<mfrac", "<mtable", "∫")) else 'stretchy="false"'
        )
        left, right = (_tag("mo", fence, attributes=fixed) for fence in fences)
        return self.row(left, inner, right)

    def fraction(self, top: str, bottom: str) -> str:
        return _tag("mfrac", top, bottom)

    def scripts(self, base: str, below: str = "", above: str = "") -> str:
        name = "m" + "sub" * bool(below) + "sup" * bool(above)
        return _tag(name, base or _tag("mrow"), below, above)

    def root(self, inner: str) -> str:
        return _tag("msqrt", inner)

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        """Browsers misjudge the width of a long cell, so then a condition gets its own line."""
        is_long = max(len(value) for value, _ in rows) > _LONGEST_CASE
        indent = '<mspace width="2em"/>'
        cells = [[cell] for value, test in rows for cell in (value, indent + test)]
        lines = (
            _tag("mtr", *(_tag("mtd", cell) for cell in row))
            for row in (cells if is_long else rows)
        )
        return self.row(_tag("mo", "{"), _tag("mtable", *lines, attributes='columnalign="left"'))

    def large(self, sign: str, variable: str, ends: Sequence[str], body: str) -> str:
        operator, after = _tag("mo", sign), self.row(self.word("\u2009d"), variable)
        if sign != "∫":
            ends, after = [self.row(variable, self.sign("="), *ends[:1]), *ends[1:]], ""
        return self.row(self.scripts(operator, *ends[:2]) if ends else operator, body, after)

    def extremum(self, name: str, over: str, body: str) -> str:
        operator = _tag("mo", name, attributes='movablelimits="false" lspace="0"')
        return self.row(_tag("munder", operator, over), body)

    def matrix(self, rows: Sequence[Sequence[str]]) -> str:
        lines = (_tag("mtr", *(_tag("mtd", entry) for entry in row)) for row in rows)
        return self.fenced(_tag("mtable", *lines))


def _formula(text: str) -> str:
    marks = typeset(text, _MathML())
    return _tag("math", marks) if marks else _tag("code", escaped(text))


_cell = partial(written, escaped=escaped, formula=_formula, outcome='<b class="{tone}">{word}</b>')


def _wide(name: str, *parts: str) -> str:
    return _tag(name, *parts, attributes='class="wide"')


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return _tag(f"h{level}", escaped(text))
        case Answer(said):
            return _tag("div", *(_wide("p", _cell(c)) for c in said), attributes='class="answer"')
        case Paragraph(content, warning):
            return _tag("p", _cell(content), attributes='class="warning"' if warning else "")
        case Facts(facts):
            return _tag(
                "dl", *(f"\n{_tag('dt', _cell(k))}{_wide('dd', _cell(v))}" for k, v in facts)
            )
        case Table(header, rows):
            head = _tag("thead", _tag("tr", *(_tag("th", _cell(title)) for title in header)))
            lines = ("\n" + _tag("tr", *(_tag("td", _cell(cell)) for cell in row)) for row in rows)
            return _wide("div", _tag("table", head, _tag("tbody", *lines)))
        case Steps(items):
            steps = (
                _tag("li", _cell(reason), *(_wide("div", _cell(chain.cell)) for chain in chains))
                for reason, chains in items
            )
            return _tag("ol", "\n".join(steps))
        case Listing(text):
            return _tag("pre", html.escape(harmless(text)))
        case Figure(svg, caption):
            return _tag("figure", svg, _tag("figcaption", escaped(caption)))


def fragment(blocks: Iterable[Block]) -> str:
    """For a notebook, or for a page of your own.

    >>> from lda.render.blocks import Formula
    >>> "<p>&lt;b&gt; <math><msqrt><mi>θ</mi></msqrt></math></p>" in fragment(
    ...     [Paragraph(("<b> ", Formula("sqrt(theta)")))]
    ... )
    True
    """
    body = "\n".join([_tag("style", _STYLE), *map(_block, blocks)])
    return _tag("div", body, attributes='class="lda tex2jax_ignore mathjax_ignore"')


def card(title: str | None, facts: Sequence[tuple[str, Cell]]) -> str:
    """A law or a problem in a notebook."""
    return fragment([*([Heading(title)] if title else []), Facts(facts)])


def as_html(blocks: Sequence[Block]) -> str:
    title = next(block.text for block in blocks if isinstance(block, Heading))
    body = fragment(blocks).replace("<span>$</span>", "$").replace("<span>\\</span>", "\\")
    return _PAGE.format(title=html.escape(harmless(title)), body=body)
