"""Rows that are not observations: totals among the data, and a heading that is a number."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise

from lda.errors import InputError
from lda.io.sheet import Row, Sheet

_STEMS = ("total", "sum", "gesamt", "som", "totaal", "mean", "average", "итого", "合计", "合計")
_WORD = (
    r"(grand |sub-?|ins)?(total[es]?|totaal|sum|summ[ae]|suma|somm[ae]|gesamt(summe)?|mean|average"
    r"|итого|合计|合計)"
)
_LABEL = re.compile(rf"\W*{_WORD}\W*", re.IGNORECASE)
_PHRASE = re.compile(rf"(?<![^\W_]){_WORD}(?![^\W_])", re.IGNORECASE)
_MOST_LABELS = 30
"""So many uses of a word show whether it marks subtotals or is a category, as in "total loss"."""
_CLOSING = 3
_NO_COINCIDENCE = 10
"""A last value that is the sum of so many others, all of one sign, is their total."""
_ROUNDING = 1e-3
_GLANCE = 1000
"""So many rows nearly always show that the last is too small to be a total."""


def labelled_lines(sheet: Sheet) -> set[int]:
    """The first lines and the last that may hold each label. One scan spares a test of each row."""
    text = sheet.text.lower()
    places = {m.start() for stem in _STEMS for m in islice(re.finditer(stem, text), _MOST_LABELS)}
    places |= {max(text.rfind(stem), 0) for stem in _STEMS}
    lines, line = set(), 1
    for start, end in pairwise([0, *sorted(places)]):
        lines.add(line := line + text.count("\n", start, end))
    return lines


def _kind(cell: str) -> str:
    """Empty, a number or a date, or words."""
    is_figures = re.search(r"\d", cell) and not re.search(r"[^\W\d]", cell)
    return "figures" if is_figures else "words" if cell.strip() else "empty"


def _matches(numeral: str, terms: Sequence[float], divisor: int = 1) -> bool:
    """Whether it is their sum, but for the rounding of each to the digits that it shows."""
    value, unit = float(numeral), 10.0 ** -len(numeral.partition(".")[2])
    slack = min(unit * math.sqrt(len(terms)), _ROUNDING * abs(value)) + 1e-12 * abs(value)
    return sum(map(bool, terms)) > 1 and abs(sum(terms) / divisor - value) <= slack


class Summaries:
    """`rows` has the first row, the last two and any with a label, by their positions."""

    def __init__(self, sheet: Sheet, rows: Mapping[int, Row]) -> None:
        self.sheet, self.rows, self.last = sheet, rows, max(rows)
        self.labels = {
            position: found[0]
            for position, (_, cells) in sorted(rows.items())
            if (
                found := [(i, cell.strip()) for i, cell in enumerate(cells) if _PHRASE.search(cell)]
            )
        }
        self.uses = Counter(label for _, label in self.labels.values())
        kinds = {tuple(map(_kind, rows[i][1])) for i in (max(self.last - 1, 0), self.last)}
        self._ends_oddly = len(kinds) > 1

    def _refusal(self, position: int) -> InputError:
        label = self.labels[position][1][:40]
        return self.sheet.fault(
            self.rows[position][0],
            f"is a total or another summary ({label!r}), not an observation. Remove it; or if "
            "it is one, reword the label.",
        )

    def refuse_labelled(self) -> None:
        """A summary's label stands among numbers or dates, or is the bare word, at an edge."""
        first = self.rows[0][1]
        for position, (index, label) in self.labels.items():
            is_astray = index < len(first) and _kind(first[index]) == "figures"
            is_outer = index == 0 or not 0 < position <= self.last - _CLOSING
            if is_astray or (is_outer and _LABEL.fullmatch(label) and self.uses[label] == 1):
                raise self._refusal(position)

    def remarks(self, numerals: Sequence[str]) -> Iterator[str]:
        """Refuse the rows that one column shows to be totals, and point out those in doubt."""
        start = sum(abs(float(numeral)) for numeral in numerals[: min(self.last, _GLANCE)])
        if not (self.labels or self._ends_oddly or start <= 2 * abs(float(numerals[-1]))):
            return
        values = list(map(float, numerals))
        groups = pairwise([-1, *self.labels])
        totals = [end for start, end in groups if _matches(numerals[end], values[start + 1 : end])]
        if 2 * len(totals) > len(self.labels):
            raise self._refusal(totals[0])
        for position in self.labels.keys() & range(self.last + 1 - _CLOSING, self.last + 1):
            label, above = self.labels[position][1], values[:position]
            if self.uses[label] > 1:
                continue
            if any(_matches(numerals[position], above, count) for count in (1, position)):
                raise self._refusal(position)
            yield self._doubt(position, f"says {label[:40]!r}")
        if _matches(numerals[-1], values[:-1]):
            yield from self._unlabelled(values)

    def _unlabelled(self, values: Sequence[float]) -> Iterator[str]:
        terms = sum(map(bool, values[:-1])) if min(values) * max(values) >= 0 else 0
        if terms >= _NO_COINCIDENCE or self._ends_oddly:
            raise self.sheet.fault(
                self.rows[self.last][0],
                "holds the total of the rows above it. Remove it; or if it is an observation, "
                "move it to the top.",
            )
        if terms > 2:
            yield self._doubt(self.last, "is the sum of the rows above it")

    def _doubt(self, position: int, sign: str) -> str:
        return (
            f"Line {self.rows[position][0]} of {self.sheet.path.name} was read as an observation, "
            f"but it {sign}. If it is a total, remove it."
        )


def numeric_heading(sheet: Sheet, cells: Sequence[str]) -> Iterator[str]:
    """For a column with no header: a year above other amounts, or the 0 that pandas writes."""
    first, rest = cells[0].strip(), cells[1:1000]

    def share(pattern: str) -> float:
        return sum(bool(re.fullmatch(pattern, cell.strip())) for cell in rest) / max(len(rest), 1)

    year = r"(19|20)\d\d"
    is_year = re.fullmatch(year, first) and share(year) < 0.5
    is_only_integer = first.isdigit() and len(rest) >= _NO_COINCIDENCE and not share(r"-?\d+")
    if rest and (is_year or is_only_integer or (first == "0" and share("0") < 0.1)):
        yield (
            f"The first row of {sheet.path.name}, {first}, was read as an observation, but it "
            f'looks like a heading. If it is one, add column="{first}"; if not, add a heading.'
        )
