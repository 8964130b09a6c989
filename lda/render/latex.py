"""Documents as LaTeX articles."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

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
    spans,
    written,
)
from lda.render.tex import escaped, mathematics, prose, terms

_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage{amsmath,amssymb,graphicx,textcomp}
\usepackage[margin=25mm]{geometry}
\IfFileExists{booktabs.sty}{\usepackage{booktabs}}%
  {\let\toprule\hline \let\midrule\hline \let\bottomrule\hline}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
\setlength{\lineskip}{3pt}
\setlength{\lineskiplimit}{3pt}
% Shrink a table or a formula only if it is wider than the line.
\newsavebox{\fitbox}
\newcommand{\fit}[2][1]{\sbox{\fitbox}{#2}%
  \ifdim\wd\fitbox>#1\linewidth\resizebox{#1\linewidth}{!}{\usebox{\fitbox}}\else\usebox{\fitbox}\fi}
\allowdisplaybreaks
\newenvironment{facts}{\begin{list}{}{\setlength{\leftmargin}{34mm}\setlength{\labelwidth}{31mm}%
  \setlength{\labelsep}{3mm}\setlength{\itemsep}{2pt}\setlength{\parsep}{0pt}%
  \setlength{\topsep}{0pt}\renewcommand{\makelabel}[1]{##1\hfil}}}{\end{list}}
\begin{document}
\raggedright"""
_SIGNS = {"≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "⇔": r"\iff"}
_ROWS_ON_A_PAGE = 40
_LONGEST_CELL = 60
_WIDEST = 62
"""About so many symbols fit on a line of a display."""


def _width(marks: str) -> int:
    """About how many symbols wide it is."""
    shown = re.sub(r"\\(left|right|frac|math[a-z]+|text|,)|[{}^_ ]", " ", marks)
    return len(re.sub(r"\\[A-Za-z]+", "xx", shown).replace(" ", ""))


def _formula(text: str) -> str:
    """A line may break between its terms, and a term that is too wide by itself shrinks."""
    if not (marks := mathematics(text)):
        return prose(text)
    if len(text) <= _LONGEST_CELL:
        return rf"$\displaystyle {marks}$"
    pieces = (rf"\fit{{$\displaystyle {{}}{term}$}}" for term in terms(marks))
    return "\\allowbreak%\n".join(pieces)


_cell = partial(written, escaped=prose, formula=_formula, outcome=r"\textbf{{{word}}}")


def _marks(formula: str) -> str:
    return mathematics(formula) or rf"\text{{{prose(formula)}}}"


def _aligned(chain: Chain) -> Iterator[str]:
    """The lines of a chain in an align environment, each as long as fits."""
    pieces = []
    for sign, right in chain.links:
        first, *others = terms(_marks(right))
        pieces += [(True, f" {_SIGNS.get(sign, sign)} {first}"), *((False, t) for t in others)]
    pieces += [(False, rf"\quad\text{{for }} {_marks(chain.where)}")] if chain.where else []
    lines = [""]
    for is_link, piece in pieces:
        if lines[-1] and _width(lines[-1] + piece) > _WIDEST - _width(_marks(chain.left)):
            lines.append("" if is_link else r"\quad{}")
        lines[-1] += piece
    left = (chain.lead and rf"\text{{{chain.lead} }}") + _marks(chain.left)
    for index, line in enumerate(lines):
        is_wide = _width(line) > _WIDEST - _width(left)
        yield f"{'' if index else left} &" + (
            rf"\fit[0.75]{{$\displaystyle {{}}{line}$}}" if is_wide else line
        )


def _step(reason: str, chains: Sequence[Chain]) -> str:
    lines = " \\\\\n".join(line for chain in chains for line in _aligned(chain))
    return "\n".join([rf"\item{{}} {prose(reason)}", r"\begin{align*}", lines, r"\end{align*}"])


def _entry(cell: Cell) -> str:
    length = sum(len(s.text if isinstance(s, Formula) else str(s)) for s in spans(cell))
    is_long = length > _LONGEST_CELL and not any(isinstance(s, Outcome) for s in spans(cell))
    return rf"\parbox[t]{{45mm}}{{\raggedright {_cell(cell)}}}" if is_long else _cell(cell)


def _table(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    head, *body = (" & ".join(map(_entry, row)) + r" \\" for row in [header, *rows])
    start = rf"\fit{{\begin{{tabular}}{{@{{}}{'l' * len(header)}@{{}}}}"
    return "\n".join([start, r"\toprule", head, r"\midrule", *body, r"\bottomrule\end{tabular}}"])


def _block(block: Block) -> str:
    match block:
        case Heading(text, 1):
            return rf"{{\LARGE {escaped(text)}\par}}"
        case Heading(text):
            return rf"\subsection*{{{escaped(text)}}}"
        case Answer(said):
            return "\\par\n".join(["{\\setlength{\\parskip}{2pt}", *map(_cell, said), "}"])
        case Paragraph(content):
            return _cell(content)
        case Facts(facts):
            items = [rf"\item[{{{_cell(label)}}}] {_cell(value)}" for label, value in facts]
            return "\n".join([r"\begin{facts}", *items, r"\end{facts}"]) if items else ""
        case Table(header, rows):
            starts = range(0, max(len(rows), 1), _ROWS_ON_A_PAGE)
            return "\n\n".join(_table(header, rows[i : i + _ROWS_ON_A_PAGE]) for i in starts)
        case Steps(items):
            steps = (_step(*item) for item in items)
            return "\n".join([r"\begin{enumerate}", *steps, r"\end{enumerate}"])
        case Listing(text):
            lines = (escaped(line).replace(" ", "\\ ") + r"\par" for line in text.split("\n"))
            return "\n".join([r"{\small\ttfamily\setlength{\parskip}{0pt}", *lines, "}"])
        case Figure(name, caption):
            image = rf"\IfFileExists{{{name}}}{{\fit{{\includegraphics{{{name}}}}}}}"
            missing = rf"{{\fbox{{The figure {escaped(name)} belongs beside this file.}}}}"
            words = rf"\par\smallskip\raggedright\small {escaped(caption)}"
            return "\n".join(
                [
                    r"\begin{minipage}{\linewidth}\centering",
                    image + missing,
                    words,
                    r"\end{minipage}",
                ]
            )


def fragment(blocks: Iterable[Block]) -> str:
    """For a document of your own, in which nothing is shrunk."""
    body = "\n\n".join(map(_block, blocks))
    return "\\providecommand{\\fit}[2][1]{#2}\n" * (r"\fit" in body) + body


def as_latex(blocks: Iterable[Block]) -> str:
    return "\n\n".join([_PREAMBLE, *map(_block, blocks), r"\end{document}"])
