"""The event that a sample mean lies in a region."""

from typing import Unpack

from sympy import Expr

from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.building import substitute
from lda.calculus.formulas.parser import condition
from lda.calculus.formulas.printing import notation
from lda.errors import InputError
from lda.models.core.cumulant import coordinates
from lda.problems.keys import Keys
from lda.problems.problem import Common, Problem, in_variables


class SampleMean(Problem):
    """Sₙ/n lies in a region, which is written in x, or for vectors in x1, x2, …

    >>> SampleMean("Normal(1, 1)", "x <= 0.75 or x >= b", parameters={"b": 1.2}).event
    'Sₙ/n lies in {x <= 0.75 or x >= 1.2}'

    With `sum` in its place, the region is for Sₙ itself, and n is 1 unless given.

    >>> SampleMean("Uniform(0, 1)", sum="x <= 5", n=50).region
    50*x <= 5
    """

    keys = Keys(
        "mean", required=("law",), optional=("statistic",), argument="region", alternatives=("sum",)
    )

    def __init__(
        self,
        law: object,
        region: object = None,
        *,
        sum: object = None,
        statistic: object = None,
        **common: Unpack[Common],
    ) -> None:
        super().__init__(**common)
        if (region is None) == (sum is None):
            raise InputError(
                "Give a region either for the mean or for the sum, and not both, "
                'as in mean = "x >= 1" or sum = "x >= 50".'
            )
        key, region = ("mean", region) if sum is None else ("sum", sum)
        self.model = self.law = self._increments(law, statistic)
        self.variables = coordinates("x", self.law.dimension)
        stated = in_variables(condition(region, "The region"), self.variables, self.parameters)
        if variables(stated) and variables(stated).isdisjoint(self.variables):
            raise InputError(
                f"The region {notation(stated)} does not mention the {key}. "
                f"Write it in {', '.join(map(str, self.variables))}."
            )
        self.region: Expr = self._state(key, stated)
        """For Sₙ/n, whichever way it was stated."""
        self._stated_region = self.region
        if self.is_in_own_units:
            self.n = self.speed(self.n or 1)
            self.region = substitute(self.region, {x: self.n * x for x in self.variables})
        self._finish()

    @property
    def is_in_own_units(self) -> bool:
        return "sum" in self._stated

    def speed(self, n: object = None) -> Expr:
        return self.whole(super().speed(n))

    @property
    def event(self) -> str:
        quantity = "Sₙ" if self.is_in_own_units else "Sₙ/n"
        return f"{quantity} lies in {{{notation(self._stated_region)}}}"
