"""The event that a sample mean lies in a region."""

from collections.abc import Mapping
from typing import Any, Self, Unpack

from sympy import Expr

from lda.calculus.implicit import variables
from lda.calculus.parser import condition
from lda.calculus.printing import notation
from lda.errors import InputError
from lda.models.cumulant import coordinates
from lda.problems.problem import Common, Problem, in_variables


class SampleMean(Problem):
    """Sₙ/n lies in a region, which is written in x, or for vectors in x1, x2, …

    >>> SampleMean("Normal(1, 1)", "x <= 0.75 or x >= b", parameters={"b": 1.2}).event
    'Sₙ/n lies in {x <= 0.75 or x >= 1.2}'
    """

    def __init__(
        self, law: Any, region: Any, *, statistic: Any = None, **common: Unpack[Common]
    ) -> None:
        super().__init__(**common)
        self.model = self.law = self._increments(law, statistic)
        self.variables = coordinates("x", self.law.dimension)
        stated = in_variables(condition(region, "The region"), self.variables, self.parameters)
        if variables(stated) and variables(stated).isdisjoint(self.variables):
            raise InputError(
                f"The region {notation(stated)} does not mention the mean. "
                f"Write it in {', '.join(map(str, self.variables))}."
            )
        self.region: Expr = self._state("mean", stated)
        self._finish()

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        return cls(**{"region" if key == "mean" else key: value for key, value in keys.items()})

    def speed(self, n: Any = None) -> Expr:
        return self.whole(super().speed(n))

    @property
    def event(self) -> str:
        return f"Sₙ/n lies in {{{notation(self.region)}}}"
