"""Ruin of an insurer, stated by its claims, its premium and the arrivals of the claims."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, Unpack

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, is_finite, order
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.parser import as_list, expression
from lda.calculus.formulas.printing import brief, notation
from lda.errors import InputError
from lda.models.core.law import Law, read, scalar_law
from lda.models.laws.continuous import Exponential
from lda.models.laws.renewal import per_unit_of_time
from lda.problems.keys import Keys
from lda.problems.plans import Plan
from lda.problems.problem import Common, Problem, with_statistic
from lda.problems.windows import LevelCrossing


class Ruin(LevelCrossing):
    """Claims less premiums ever reach the initial capital n.

    `premium` is the income per unit of time. `loading` may stand in for it: the premium is then
    1 + loading times the expected claims per unit of time. `arrivals` is the rate of a Poisson
    process, or the law of the waiting times between claims. One step of the walk is one claim.
    A `statistic`, such as the retention min(x, 2), applies to each claim.

    >>> Ruin("Exponential(rate=1)", loading=0.25, arrivals=2).model
    Exponential(rate=1) - 2.5*Exponential(rate=2)

    With `within`, ruin must come by that calendar time. One step is then one unit of time.

    >>> Ruin("Exponential(rate=1)", premium=1.25, within=20, n=40).event
    'claims less premiums reach the initial capital 40 by the time 20'
    """

    keys = Keys(
        "claims", optional=("premium", "arrivals", "loading", "horizon", "statistic", "within")
    )

    def __init__(
        self,
        claims: Any,
        *,
        premium: Any = None,
        arrivals: Any = 1,
        loading: Any = None,
        statistic: Any = None,
        within: Any = None,
        **common: Unpack[Common],
    ) -> None:
        if (premium is None) == (loading is None):
            raise InputError(
                "Ruin needs either a premium or a loading, and not both. "
                "Give one, as in premium = 1.2 or loading = 0.2."
            )
        stated: dict[str, Any] = {"claims": scalar_law(claims, "law of the claims")}
        if statistic is not None:
            stated["statistic"] = [expression(g, "A statistic") for g in as_list(statistic)]
        claims = scalar_law(with_statistic(stated["claims"], statistic), "statistic of a claim")
        arrivals = _law_or_rate(arrivals)
        waits = arrivals if isinstance(arrivals, Law) else Exponential(rate=arrivals)
        if loading is None:
            income = expression(premium, "The premium")
            price = {"premium": income}
        else:
            price = {"loading": expression(loading, "The loading")}
            known = Problem(parameters=common.get("parameters")).resolved
            costs = _mean(known(claims), "claims") / _mean(known(waits), "arrivals")
            income = (1 + price["loading"]) * costs
        _require_positive(income)
        step = (
            claims - income * waits if within is None else per_unit_of_time(claims, waits, income)
        )
        super().__init__(step, 1, sympy.oo, **common)
        self._stated = {**stated, "arrivals": arrivals, **price}
        self.claims: Law = self.resolved(claims)
        self.waits: Law = self.resolved(waits)
        self.premium: Expr = self.resolved(income)
        _require_positive(self.premium)
        if not self.waits.symbols and order(self.waits.support.low, ZERO) < 0:
            raise InputError(
                f"The waiting times {self.waits} can be negative. For arrivals, give a Poisson "
                "rate or a law on the positive numbers."
            )
        if within is not None and not self.waits.symbols and self.waits.support.high == 0:
            raise InputError("The waiting times are all 0, so no time passes. Give positive ones.")
        self._state_within(within)

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        rest = dict(keys)
        if expression(rest.pop("horizon", sympy.oo), "The horizon") != sympy.oo:
            raise InputError(
                "Ruin takes no horizon, which would count claims and not calendar time. "
                "For ruin by a date, give that time as within."
            )
        return cls(**rest)

    @property
    def event(self) -> str:
        if self.within is None:
            return "claims less premiums ever reach the initial capital n"
        capital, date = notation(self.n or "n"), notation(self.within)
        return f"claims less premiums reach the initial capital {capital} by the time {date}"


@dataclass(frozen=True)
class TwistedClaims(Plan):
    """The twists of each claim and of each wait, until ruin or the date."""

    claims: Expr
    waits: Expr
    typical: float
    """About how many claims one path takes."""
    log_bound: float = -math.inf
    """Chernoff's bound on the probability, if these are the twists that give it."""


def _law_or_rate(arrivals: Any) -> Law | Expr:
    given = read(arrivals)
    try:
        rate = expression(given, "arrivals")
    except InputError:
        return scalar_law(given, "law of the waiting times")
    if not variables(rate) and (rate.is_infinite or order(rate, ZERO) <= 0):
        raise InputError(f"The rate of arrivals must be a positive number, not {brief(rate)}.")
    return rate


def _mean(law: Law, name: str) -> Expr:
    if not is_finite(law.mean) or law.mean == 0:
        raise InputError(
            f"A loading needs the {name} to have a positive, finite mean, which {law} has not. "
            "Give the premium instead."
        )
    return law.mean


def _require_positive(premium: Expr) -> None:
    if not variables(premium) and (premium.is_infinite or order(premium, ZERO) <= 0):
        raise InputError(
            f"The premium must be a positive number, but it is {brief(premium)}. "
            "Give a positive premium, or a loading above -1."
        )
