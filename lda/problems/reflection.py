"""Models and schemes for the negated path, which meets a lower boundary from below."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sympy import Expr

from lda.calculus.arithmetic.floats import Array
from lda.calculus.formulas.building import substitute
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.errors import UnsupportedError
from lda.models.autoregression.additive import Autoregression
from lda.models.core.law import Law
from lda.models.core.model import Model
from lda.models.gaussian.processes import Process
from lda.models.markov.additive import Markov
from lda.problems.resampling import Resampling
from lda.problems.schemes import Scheme

_ODD_FIELDS = frozenset({"theta", "twists", "slope", "path", "integrand", "after"})
"""The fields of schemes that change sign with the path."""


def signed(point: Point, sign: int) -> Point:
    return tuple(sign * value for value in point)


def negated(model: Model) -> Model:
    match model:
        case Process():
            return model  # It is centred and Gaussian, and so symmetric.
        case Law():
            return -model
        case Markov():
            return model.map(-X)
        case Autoregression():
            m = -substitute(model.mean_function.formula, {X: -X})
            return Autoregression(m, -model.noise, -model.observation, -model.start)
    raise UnsupportedError(
        f"The steps of a {type(model).__name__} cannot be negated, as lower needs. "
        "Negate them in your own code, and give minus the lower boundary as boundary."
    )


@dataclass(frozen=True)
class _OfNegated:
    function: Callable[[Array], Array]

    def __call__(self, states: Array) -> Array:
        return self.function(-states)


def _opposite(value: object) -> object:
    if isinstance(value, tuple):
        return tuple(map(_opposite, value))
    assert isinstance(value, Expr)
    return -value


def facing(scheme: Scheme, sign: int, model: Model) -> Scheme:
    """The scheme as the path times this sign sees it."""
    if sign > 0:
        return scheme
    given = scheme.given
    changes = {name: _opposite(given[name]) for name in _ODD_FIELDS & given.keys()}
    if isinstance(scheme, Resampling) and isinstance(model, Autoregression) and scheme.drift:
        u = scheme.drift  # The states of an autoregression are negated too, and a chain's are not.
        changes["drift"] = substitute(u, {X: -X}) if isinstance(u, Expr) else _OfNegated(u)
    if isinstance(scheme, Resampling) and (proposal := scheme.proposal) is not None:
        has_steps = not isinstance(proposal, Markov) or proposal.increments is not None
        changes["proposal"] = negated(proposal) if has_steps else proposal
    return replace(scheme, **changes)
