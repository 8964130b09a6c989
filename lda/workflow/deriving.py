"""derive: Λ, Λ* and the twist of a law, as formulas."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr

from lda.calculus.arithmetic.isolation import isolated
from lda.calculus.formulas.parser import as_list, expression
from lda.errors import InputError
from lda.models.core.increments import Increments
from lda.problems.problem import Common, Problem
from lda.render.numbers import DIGITS
from lda.theory.efficiency import Step
from lda.theory.explanation.laws import law_steps
from lda.theory.symbolic.assumptions import assumptions
from lda.theory.symbolic.derivation import derive_formulas
from lda.workflow.arguments import digits_of
from lda.workflow.explaining import Explainable, Writer
from lda.workflow.records import Line, lines, moment, stated


@dataclass(frozen=True, kw_only=True)
class Derivation(Explainable):
    """SymPy expressions in theta and x (theta1, x1, … for vectors); None where none is closed."""

    kind = "derivation"
    domain: str
    cgf: Expr | None
    cgf_integral: Expr | None
    rate_function: Expr | None
    twist: Expr | tuple[Expr, ...] | None
    twisted_law: str | None
    at: Mapping[str, Line]
    """The rate function and the twist at one point, to the digits asked for."""
    notes: tuple[str, ...]


class LawAlone(Problem):
    def __init__(self, law: Any, statistic: Any, common: Common) -> None:
        super().__init__(**common)
        self.model = self._increments(law, statistic)
        self._finish()


def _values_at(law: Increments, at: Any) -> list[Step]:
    if at is None:
        return []
    law.require_values()
    if law.dimension > 1 or len(as_list(at)) != 1:
        raise InputError("at takes one number, for a scalar law. For vectors, analyze a region.")
    x = expression(as_list(at)[0], "at")
    if not (x.is_number and x.is_finite):
        raise InputError(f"at must be a finite number, but it is {at}.")
    rate = law.rate_at(x)
    twist = [Step("twist", "θ(x)", law.twist_at(x))] if rate != sympy.oo else []
    return [Step("x", "x", x), Step("rate", "Λ*(x)", rate), *twist]


@isolated
def derive(
    law: Any,
    *,
    statistic: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    assume: Any = None,
    title: str | None = None,
    at: Any = None,
    digits: int = DIGITS,
    explain: bool = False,
) -> Derivation:
    """The cumulant generating function of a law or of a problem's law, and what follows from it.

    >>> derive("Poisson(rate)").twist
    log(x/rate)
    >>> derive("Uniform(0, 1)", at=0.9, digits=10).at["rate"].value.value
    '1.302630597'
    """
    common = Common(parameters=parameters, assume=assume, title=title)
    given = law if isinstance(law, Problem) else LawAlone(law, statistic, common)
    model, digits = given.model, digits_of(digits)
    if not isinstance(model, Increments):
        raise InputError(f"{model} is a process, which has no Λ. Give it a boundary, and analyze.")
    found = derive_formulas(model, assumptions(given))
    mean, variance = (
        tuple(moment(value, digits) for value in (part if isinstance(part, tuple) else [part]))
        for part in (found.mean, found.variance)
    )
    values = _values_at(model, at)
    point = values[0].value if values else None
    return Derivation(
        **stated(given, digits, at=at),
        event=None,
        mean=mean,
        variance=variance,
        domain=found.domain,
        cgf=found.cgf,
        cgf_integral=found.cgf_integral,
        rate_function=found.rate_function,
        twist=found.twist[0] if found.twist and model.dimension == 1 else found.twist,
        twisted_law=found.twisted_law,
        at=lines(values, digits),
        notes=(*found.provisos, *found.notes),
        _writer=Writer(lambda: law_steps(given, found, point, digits)),
    )._explained_if(explain)
