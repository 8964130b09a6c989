"""Documents as LaTeX articles."""

from collections.abc import Iterable, Sequence
from functools import partial

from lda.render.blocks import (
    Answer,
    Block,
    Cell,
    Facts,
    Figure,
    Formula,
    Heading,
    Listing,
    Outcome,
    Paragraph,
    Table,
    spans,
    written,
)
from lda.render.tex import escaped, mathematics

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
\newcommand{\fit}[1]{\sbox{\fitbox}{#1}%
  \ifdim\wd\fitbox>\linewidth\resizebox{\linewidth}{!}{\usebox{\fitbox}}\else\usebox{\fitbox}\fi}
\newenvironment{facts}{\begin{list}{}{\setlength{\leftmargin}{34mm}\setlength{\labelwidth}{31mm}%
  \setlength{\labelsep}{3mm}\setlength{\itemsep}{2pt}\setlength{\parsep}{0pt}%
  \setlength{\topsep}{0pt}\renewcommand{\makelabel}[1]{##1\hfil}}}{\end{list}}
\begin{document}
\raggedright"""
_ROWS_ON_A_PAGE = 40
_LONGEST_FORMULA = 500
"""A longer one is printed as text, which can break across lines."""
_LONGEST_CELL = 60


def _formula(text: str) -> str:
    marks = len(text) <= _LONGEST_FORMULA and mathematics(text)
    if not marks:
        return rf"\texttt{{{escaped(text)}}}"
    formula = rf"$\displaystyle {marks}$"
    return rf"\fit{{{formula}}}" if len(text) > _LONGEST_CELL else formula


_cell = partial(written, escaped=escaped, formula=_formula, outcome=r"\textbf{{{word}}}")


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


def as_latex(blocks: Iterable[Block]) -> str:
    return "\n\n".join([_PREAMBLE, *map(_block, blocks), r"\end{document}"])
