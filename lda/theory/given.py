"""The numbers that a user gives with a scheme, checked against the problem."""

from collections.abc import Sequence

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.formulas.printing import written_point
from lda.calculus.infimum import Point
from lda.errors import InputError
from lda.models.core.increments import Increments
from lda.problems.schemes import TwistMixture


def require_shape(theta: Sequence[Expr], dimension: int, finite: bool = False) -> None:
    if len(theta) != dimension or (finite and any(value.is_infinite for value in theta)):
        count = f"{dimension} finite" if finite else str(dimension)
        wanted = f"{count} number" if dimension == 1 else f"a list of {count} numbers"
        example = "2" if dimension == 1 else "[θ1, θ2]"
        raise InputError(
            f"Each twist of this model must be {wanted}, but got {written_point(theta)}. "
            f"Write it as in twist({example}), or leave it out to have it chosen."
        )


def given_twist(model: Increments, theta: Sequence[Expr], finite: bool = False) -> Point:
    require_shape(theta, model.dimension, finite)
    model.require_twist(theta)
    return tuple(theta)


def given_weights(scheme: TwistMixture) -> list[float] | None:
    """They add up to 1."""
    weights = scheme.weights or ()
    return [to_float(weight / sympy.Add(*weights)) for weight in weights] or None


def require_no_times(scheme: TwistMixture) -> None:
    if scheme.times:
        raise InputError(
            "Only the crossing of a walk has a mixture over given times. Write mixture([θ1, θ2])."
        )
