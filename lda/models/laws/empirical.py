"""The law of the user's own data."""

import decimal as decimals
import math
import numbers
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import brief, notation
from lda.calculus.integration.piece import Piece
from lda.errors import InputError
from lda.io.columns import MOST_ROWS, read_column
from lda.io.sources import Source, quoted
from lda.models.core.law import Law
from lda.models.core.measure import Measure
from lda.models.core.model import located
from lda.models.laws.observations import EmpiricalMeasure, Observations, Ratio

FEW = 30
"""A twist that rests on fewer effective observations than this draws a warning."""
MOST_WRITTEN = 2000
_LARGEST_EXPONENT = 330
_TENS = [10**k for k in range(40)]


@dataclass(frozen=True)
class _Data:
    """Observations, and the arguments that say where they came from."""

    observations: Observations
    written: str = field(compare=False)
    sources: tuple[Source, ...] = field(compare=False, default=())


def _decimal(text: str) -> Ratio:
    whole, _, part = text.partition(".")
    if (part or whole).isdigit() and len(text) < len(_TENS):
        above, below = int(whole + part), _TENS[len(part)]
        common = math.gcd(above, below)
        return above // common, below // common
    value = (
        decimals.Decimal(text)
        if len(text) < 200 and len(text.lower().partition("e")[2]) < 6
        else None
    )
    if value is None or abs(value.adjusted()) > _LARGEST_EXPONENT:
        raise InputError(
            f"The observation {text[:30]} is past the limit on size. Rescale the data."
        )
    return value.as_integer_ratio()


def _from_file(
    name: str | os.PathLike[str], column: object, mark: str | None, sheet: object
) -> _Data:
    if isinstance(column, sympy.Symbol):  # The name was written without quotes.
        column = column.name
    if not isinstance(column, str | None):
        raise InputError(
            'Name the column by its heading, as in column="loss"; or in a file with no header by '
            'its letter, as in column="B".'
        )
    if mark not in (None, ".", ","):
        raise InputError('The decimal mark is decimal="." or decimal=",".')
    tab = None if sheet is None else str(sheet)
    cells, source = read_column(located(name), column, mark, tab)
    observations = Observations.of([_decimal(text) for text in cells], cells.values())
    options = {"column": column, "decimal": mark, "sheet": tab}
    written = "".join(f", {key}={quoted(value)}" for key, value in options.items() if value)
    return _Data(observations, source.name + written, (source,))


def _fraction(value: object, position: int) -> Ratio:
    try:
        number = expression(value) if isinstance(value, numbers.Number | Expr) else None
    except InputError:
        number = None
    if number is None or not number.is_Rational:
        raise InputError(
            f"Observation {position + 1} is {value!r}, which is not a finite decimal or fraction. "
            "Correct or remove it."
        )
    return int(number.p), int(number.q)


def _from_array(data: Any) -> _Data:
    if np.ma.is_masked(data):
        raise InputError("Some observations are masked. Remove them, with .compressed().")
    listed = isinstance(data, Iterable) and not hasattr(data, "__array__")
    try:
        values = np.asarray(list(data) if listed else data)
    except ValueError:
        values = np.empty(0)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1 or not values.size:
        raise InputError(
            "Empirical needs a flat list of numbers, or the name of a file in quotes: "
            'Empirical("data.csv").'
        )
    if values.size > MOST_ROWS:
        raise InputError(f"The data are past the limit of {MOST_ROWS:,} observations. Sample them.")
    if values.dtype.kind in "biuf" and np.isfinite(values).all():
        distinct, counts = np.unique(values + 0, return_counts=True)
        # A float stands for its shortest decimal, which NumPy knows for the narrower types too.
        texts = map(str, distinct.tolist() if distinct.itemsize == 8 else distinct)
        observations = Observations.of(list(map(_decimal, texts)), counts.tolist())
    else:
        ratios = [_fraction(value, i) for i, value in enumerate(values.tolist())]
        observations = Observations.of(ratios, [1] * len(ratios))
    return _Data(observations, _written(observations))


def _written(data: Observations) -> str:
    if data.rows > MOST_WRITTEN:
        return f"<{data.rows} observations from {brief(data.value(0))} to {brief(data.value(-1))}>"
    texts = (notation(data.value(i)) for i in range(len(data.points)))
    rows = (text for text, count in zip(texts, data.counts, strict=True) for _ in range(count))
    return f"[{', '.join(rows)}]"


class Empirical(Law):
    """Each observation with the same probability: from an array, or from a column of a file.

    The file is CSV or a workbook; `sheet` chooses among sheets that have the same heading.
    `decimal` names the file's decimal mark, which is needed only where 1,234 could be either.

    >>> Empirical([0, 0, 1.5, 2.5]).mean
    1
    """

    def __init__(
        self, data: Any, column: object = None, *, decimal: str | None = None, sheet: object = None
    ) -> None:
        if isinstance(data, str | os.PathLike):
            data = _from_file(data, column, decimal, sheet)
        elif any(option is not None for option in (column, decimal, sheet)):
            raise InputError("column=, decimal= and sheet= are for files. Pass the column itself.")
        self._data = self._arguments["data"] = (
            data if isinstance(data, _Data) else _from_array(data)
        )
        self.observations = self._data.observations
        self._record(*self._data.sources)

    def __repr__(self) -> str:
        return f"Empirical({self._data.written})"

    def without(self, index: int) -> "Empirical":
        """Less one observation of the distinct value at this place in rising order."""
        points, counts = list(self.observations.points), list(self.observations.counts)
        counts[index] -= 1
        if not counts[index]:
            del points[index], counts[index]
        if not points:
            raise InputError("No observation would be left.")
        rest = replace(self.observations, points=points, counts=counts)
        return Empirical(_Data(rest, f"<{rest.rows} observations>"))

    def _pieces(self) -> list[Piece]:
        return self.observations.pieces()

    def _image(self, statistics: Sequence[Expr]) -> Measure:
        return self.observations.image(statistics) or super()._image(statistics)

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        return self.cautions_of(self.measure, theta)

    def cautions_of(self, image: Measure, theta: Sequence[Expr]) -> list[str]:
        """Kish's effective number of observations, under the weights that the twist gives them."""
        if not any(theta) or image.dimension > 1:
            return []
        rows = self.observations.rows
        if isinstance(image, EmpiricalMeasure):
            shares, counts = image.data.shares(theta[0]), image.data.counts
        elif theta[0].is_infinite:
            shares, counts = np.ones(1), [int(rows * image.support.mass(int(sympy.sign(theta[0]))))]
        else:
            shares, counts = image.tilted(theta).shares, self.observations.counts
        each = shares / np.array(counts)
        effective = 1 / float(shares @ each)
        if effective >= FEW:
            return []
        return [
            f"The twist rests on a few extreme observations: in effect {effective:.3g} of the "
            f"{rows:,}, and one alone carries {each.max():.0%} of the weight. The results hold "
            "for these data, but say little about the law that they came from."
        ]
