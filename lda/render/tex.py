"""Text and formulas in the ASCII that pdflatex reads, with only the packages of every install."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from lda.render.blocks import harmless
from lda.render.formulas import GREEK, typeset

_CAPITALS = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"
_SYMBOLS = (
    "≤le ≥ge ≠ne ≈approx ±pm ∓mp ×times ·cdot ⋅cdot ÷div ∞infty √surd ∫int ∑sum ∏prod ∂partial "
    "∇nabla ∈in ∉notin ⊂subset ⊆subseteq ∪cup ∩cap ∅emptyset →rightarrow ←leftarrow ⇒Rightarrow "
    "⇔Leftrightarrow ↔leftrightarrow ∼sim ∝propto ≪ll ≫gg ≡equiv ∀forall ∃exists ¬neg ∧wedge ∨vee "
    "⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ⟨langle ⟩rangle ℓell •bullet ∗ast µmu εvarepsilon φvarphi"
)
_MATH = {
    **{letter: f"\\{name}" for name, letter in GREEK.items()},
    **{GREEK[name].upper(): f"\\{name.title()}" for name in _CAPITALS.split()},
    **{entry[0]: f"\\{entry[1:]}" for entry in _SYMBOLS.split()},
    "−": "-",
    "…": r"\cdots",
    "′": "'",
    "″": "''",
    "°": r"^\circ",
    "ℝ": r"\mathbb{R}",
    "⁄": "/",
}
_TEXT = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    # Braces stop ligatures such as -- and ?`, and a bracket from opening an argument.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "\n": " ",
    "\t": " ",
    "–": "--{}",
    "—": "---{}",
    "‘": "`{}",
    "’": "'{}",
    "“": "``{}",
    "”": "''{}",
    "…": r"\dots{}",
    "§": r"\S{}",
    "€": r"\texteuro{}",
    "£": r"\pounds{}",
    "ß": r"\ss{}",
    **dict(
        zip(
            "æÆœŒøØłŁı",
            (f"\\{n}{{}}" for n in ["ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"]),
            strict=True,
        )
    ),
    **dict.fromkeys("\u200b\u200d\ufe0f", "{}"),
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0328",
        "`'^~=u.\"rHvck",
        strict=True,
    )
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_OPERATORS = {"log", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max"}
_BREAKS = re.compile(
    r"(?P<sign> [-+] |\\text\{ (?:and|or) \})|(?P<opens>[{(\[]|\\begin|\\left|\\lvert)"
    r"|(?P<closes>[})\]]|\\end|\\right\b|\\rvert)"
)
_NOTATION = re.compile(
    r"[\w)]\*\*[\w(]|[<>=!]=| [<>] |[a-z\d)]\*[\w(]"
    r"|\b((sqrt|abs|log|exp|min|max)\(|theta|Eq\(|[A-Z]\w+\(\w+=)"
)
_SIGNS = {"+", "-", "<", ">", "<=", ">=", "==", "!="}
_LONGEST_ASIDE = 300
"""Longer text in brackets is not searched for formulas."""
_COMMA = r",\allowbreak "
_RUN = 24
"""A word longer than this, such as a number with all its digits, may break anywhere."""


def _character(character: str) -> str:
    if character in _TEXT or character.isascii():
        return _TEXT.get(character, character)
    if character in _MATH:
        return f"\\ensuremath{{{_MATH[character]}}}"
    if character == "\u0302":  # A hat that follows its letter, as in the estimate of a twist.
        return r"\llap{\^{}}"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if len(marks) == 1 and base.isascii() and base.isalpha() and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    simpler = unicodedata.normalize("NFKC", character)
    if simpler != character:
        script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0], "")
        return f"{script}{{{''.join(map(_character, simpler))}}}"
    return f"{{[U+{ord(character):04X}]}}"


def escaped(text: str) -> str:
    r"""Text that prints as it stands. A character that the fonts lack prints as its code point.

    >>> print(escaped("50% & $x_1 ≤ Sₙ 雨"))
    50\% \& \$x\_1 \ensuremath{\le} S\textsubscript{n} {[U+96E8]}
    """

    def word(found: re.Match[str]) -> str:
        parts = list(map(_character, found[0]))
        is_long = len(parts) > 2 * _RUN or sum(part.startswith("{[U") for part in parts) > 2
        step = _RUN // 8 if is_long else len(parts)
        runs = ("".join(parts[i : i + step]) for i in range(0, len(parts), step))
        return "\\allowbreak%\n{}".join(runs)

    text = unicodedata.normalize("NFC", harmless(text))
    text = re.sub(r"[-,]+", lambda run: "\u200b".join(run[0]), text)
    return re.sub(r"(\s)|\S+", lambda m: " " if m[1] else word(m), text)


class _TeX:
    stacks = True

    def _letters(self, text: str) -> str:
        if not all(c.isascii() or c in _MATH for c in text):
            raise ValueError("The math fonts lack a letter.")
        return "".join(f"{_MATH[c]} " if c in _MATH else c.replace("_", r"\_") for c in text)

    def name(self, text: str) -> str:
        return self._letters(text) if len(text) == 1 else rf"\mathit{{{self._letters(text)}}}"

    def number(self, text: str) -> str:
        return self._letters(text)

    def sign(self, text: str) -> str:
        return self._letters(text)

    def word(self, text: str) -> str:
        if text in _OPERATORS:
            return f"\\{text} "
        return rf"\text{{{text}}}" if " " in text else rf"\mathrm{{{self._letters(text)}}}"

    def row(self, *parts: str) -> str:
        return "".join(parts)

    def times(self, left: str, right: str, dotted: bool) -> str:
        return left + (r" \cdot " if dotted else r"\,") + right

    def fenced(self, inner: str, fences: str = "()") -> str:
        left, right = (r"\vert " if fence == "|" else self._letters(fence) for fence in fences)
        if any(tall in inner for tall in (r"\frac", r"\begin", r"\int")):
            return rf"\mathopen{{}}\left{left}{inner}\right{right}"
        return rf"\lvert {inner}\rvert " if fences == "||" else left + inner + right

    def fraction(self, top: str, bottom: str) -> str:
        return rf"\frac{{{top}}}{{{bottom}}}"

    def scripts(self, base: str, below: str = "", above: str = "") -> str:
        return (base or "{}") + (below and f"_{{{below}}}") + (above and f"^{{{above}}}")

    def root(self, inner: str) -> str:
        return rf"\sqrt{{{inner}}}"

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        lines = (
            r"\displaystyle " * (r"\frac" in value) + f"{value} & {test}" for value, test in rows
        )
        return r"\begin{cases} " + r" \\ {}".join(lines) + r" \end{cases}"

    def large(self, sign: str, variable: str, ends: Sequence[str], body: str) -> str:
        after = rf"\,\mathrm{{d}}{variable}"
        if sign != "∫":
            ends, after = ["=".join([variable, *ends[:1]]), *ends[1:]], ""
        return f"{self.scripts(_MATH[sign], *ends[:2])} {body}{after}"

    def extremum(self, name: str, over: str, body: str) -> str:
        return rf"\{name}_{{{over}}} {body}"

    def matrix(self, rows: Sequence[Sequence[str]]) -> str:
        return r"\begin{pmatrix} " + r" \\ {}".join(map(" & ".join, rows)) + r" \end{pmatrix}"


def mathematics(formula: str) -> str | None:
    r"""A formula for math mode, or None if the text is no formula.

    >>> print(mathematics("-lambda*x1**2/2"))
    -\frac{\lambda\,x_{1}^{2}}{2}
    """
    marks = typeset(formula, _TeX())
    return marks and re.sub(r"(\\[A-Za-z]+) (?=[^A-Za-z0-9])", r"\1", marks).strip()


def terms(marks: str) -> list[str]:
    r"""Math mode cut before each sign or word that no bracket encloses, where a line may break.

    >>> terms(r"a + \frac{b - c}{2} - (d + e)")
    ['a', ' + \\frac{b - c}{2}', ' - (d + e)']
    """
    depth, cuts = 0, [0]
    for found in _BREAKS.finditer(marks):
        depth += bool(found["opens"]) - bool(found["closes"])
        cuts += [found.start()] * (depth == 0 and bool(found["sign"]))
    return [marks[start:end] for start, end in pairwise([*cuts, len(marks)])]


def _words(text: str) -> list[str]:
    """Words and the spaces between them. What brackets enclose stays in one word."""
    depth, words = 0, [""]
    for character in text:
        depth = max(0, depth + (character in "([") - (character in ")]"))
        if character in " {}" and not depth:
            words += [character, ""]
        else:
            words[-1] += character
    return words


def _run(text: str) -> str:
    """A word, or several that operators join."""
    if not _NOTATION.search(text):
        return escaped(text)
    formula = text.rstrip(".,;:")
    if marks := mathematics(formula.replace('"', "")):
        return f"${marks.replace(', ', _COMMA)}${escaped(text[len(formula) :])}"
    start, bracket, rest = text.partition("(")
    return (
        escaped(start + bracket) + prose(rest)
        if bracket and len(text) < _LONGEST_ASIDE
        else escaped(text)
    )


def prose(text: str) -> str:
    r"""As `escaped`, but formulas in the notation of a problem file become mathematics.

    >>> print(prose("It needs a**2 >= k*s, as in {x <= 1}."))
    It needs $a^{2} \ge k\,s$, as in \{$x \le 1$\}.
    """
    runs: list[str] = []
    for word in _words(text):
        if (
            runs[-1:] == [" "]
            and len(runs) > 1
            and (word in _SIGNS or runs[-2].rpartition(" ")[2] in _SIGNS)
        ):
            runs[-2:] = [f"{runs[-2]} {word}"]
        else:
            runs.append(word)
    return "".join(map(_run, runs))
