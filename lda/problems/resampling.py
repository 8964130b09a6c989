"""Sequential importance sampling with resampling (Chan and Lai, 2011): the scheme and its plan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import sympy
from sympy import Expr

from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.parser import expression
from lda.calculus.formulas.printing import notation
from lda.calculus.infimum import Point
from lda.errors import InputError, suggestion
from lda.models.core.law import Law
from lda.models.markov.additive import Markov
from lda.problems.plans import Plan
from lda.problems.schemes import Parsed, Scheme, law_or_chain, vector

MOST_PARTICLES = 2**20
Drift: TypeAlias = "Expr | Callable[[Array], Array]"


def _word(what: str, known: tuple[str, ...], value: Any) -> str:
    word = str(value).strip().lower()
    if word not in known:
        raise InputError(f"Resampling has no {what} called {word[:40]}. {suggestion(word, known)}")
    return word


def _group_size(value: Any) -> Expr:
    count = expression(value, "particles")
    if not variables(count) and not (count.is_Integer and 2 <= count <= MOST_PARTICLES):
        raise InputError(
            f"particles must be a whole number from 2 to the limit of {MOST_PARTICLES}, "
            f"but it is {notation(count)}."
        )
    return count


def _drift(value: Any) -> Drift:
    if callable(value) and not isinstance(value, sympy.Basic):
        return value
    return expression(value, "The drift function")


@dataclass(frozen=True)
class Resampling(Scheme):
    """Draw untwisted or proposed steps, and resample the particles of each group after every step.

    `method` is bootstrap or residual, and `particles` is the size of a group. `theta` fixes the
    twist in the weights. `drift` is the function u of Chan and Lai's (3.52): a formula in the state
    x, or a Python function of an array of states. `errors="ancestral"` adds their estimator (2.13).
    `proposal` is their Q̃: the law or chain to draw from, as in the scheme of that name.

    >>> print(Resampling("residual", particles=100, drift="exp(max(x, 0)/2)"))
    resampling(residual, particles=100, drift=exp(max(0, x)/2))
    """

    name = "resampling"
    method: Parsed[str] = Parsed(partial(_word, "method", ("bootstrap", "residual")), "bootstrap")
    particles: Parsed[Expr | None] = Parsed(_group_size)
    theta: Parsed[Point | None] = Parsed(vector)
    drift: Parsed[Drift | None] = Parsed(_drift)
    errors: Parsed[str] = Parsed(partial(_word, "errors", ("groups", "ancestral")), "groups")
    proposal: Parsed[Law | Markov | None] = Parsed(law_or_chain)


@dataclass(frozen=True, eq=False)
class Particles(Plan):
    """A particle's weights multiply to exp(θ̂·S − t·Λ(θ̂)) · u(X), for the best θ̂ of these twists.

    Sums are measured in the law's frames. Any weights give an unbiased estimate, so floats do.
    """

    size: int
    steps: int
    """The last step that is simulated."""
    residual: bool
    ancestral: bool
    twists: Array
    """One row for each twist."""
    cgfs: Array
    means: Array
    """The mean under each twist, which tells where that twist is the best."""
    anchors: tuple[tuple[Expr, ...], ...] = ()
    """The twists whose eigenfunctions make up u, when the user gives none."""
    powers: Array | None = None
    """For each twist, the power to which each of those eigenfunctions is raised."""
    drift: Drift | None = None
    proposal: Law | Markov | None = None
    """If the steps are drawn from this, the weights also have the factor p/q."""
    cautions: tuple[str, ...] = ()
