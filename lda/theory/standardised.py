"""A law in coordinates of order 1, which is how every search in floats sees it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import is_finite, to_float, to_rational
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.infimum import Point
from lda.calculus.optimize.conjugate import Conjugate, Endpoint
from lda.calculus.univariate.convex_spline import ConvexSpline, Tangent, tangents
from lda.calculus.univariate.solution_sets import is_defined
from lda.errors import HeavyTailError
from lda.models.core.cumulant import THETA, Cumulant, coordinates
from lda.models.core.increments import Increments
from lda.models.variates.sampling import Frame

_SINGULAR = 1e-12
"""A variance below this share of the largest is rounding error."""
_INWARDS = 1 - 1e-11
"""A twist shrinks by this factor before it is cut to 12 digits, so that it stays in the domain."""


def _centred_frame(law: Increments) -> Frame:
    return Frame(law.mean if is_finite(law.mean) else law.origin, law.spread)


def _rational_frame(law: Increments) -> Frame:
    (frame,) = law.frames
    origin, unit = frame.origin, frame.unit if is_closed(frame.unit) else to_rational(frame.unit, 8)
    step = unit / 8
    return Frame(
        origin if origin.is_Rational else step * round(to_rational(origin / step, 200)), unit
    )


def side_of(law: Cumulant, frame: Frame, direction: int) -> Endpoint:
    """One end of a scalar law, or of a measure."""
    mass, end = law.support.mass(direction), law.domain.end(direction)
    not_steep = law.domain.holds(direction) and (end == 0 or not law.mean_at(end).is_infinite)
    return Endpoint(
        end=frame(law.support.end(direction)),
        cost=law.log_mass - sympy.log(mass) if mass != 0 else oo,
        theta_limit=end * frame.unit if not_steep else None,
    )


class Standardised:
    """The law of y = (x − origin)/unit, in which a twist θ becomes θ·unit.

    The change is made exactly, so floats lose nothing to a large mean or a tiny scale. The origin
    is the mean and the unit is about a standard deviation. With `rational`, both are short numbers
    near those that the samplers use, so that the formulas of a region stay simple.
    """

    def __init__(self, law: Increments, rational: bool = False) -> None:
        self.law, self.dimension = law, law.dimension
        self.marginals = law.marginals
        self.variables = coordinates("x", law.dimension)
        distinct = {id(marginal): marginal for marginal in self.marginals}
        frame_of = _rational_frame if rational else _centred_frame
        frames = {key: frame_of(marginal) for key, marginal in distinct.items()}
        self.frames = [frames[id(marginal)] for marginal in self.marginals]
        self.origins = tuple(frame.origin for frame in self.frames)
        self.units = tuple(frame.unit for frame in self.frames)

    def require_mean(self, index: int) -> None:
        if not is_finite(self.marginals[index].mean):
            raise HeavyTailError(
                f"{self.variables[index]} has heavy tails and no finite mean, so its sample mean "
                "does not concentrate and no rate exists. Truncate that coordinate, as in "
                'Statistic(law, "clip(x, -100, 100)").'
            )

    def original_point(self, y: Sequence[Expr]) -> Point:
        return tuple(f.origin + f.unit * value for f, value in zip(self.frames, y, strict=True))

    def float_point(self, x: Sequence[Expr]) -> Array:
        return np.array([to_float(f(value)) for f, value in zip(self.frames, x, strict=True)])

    def original_twist(self, twist: Sequence[Expr]) -> Point:
        return tuple(value / unit for unit, value in zip(self.units, twist, strict=True))

    def standard_twist(self, theta: Sequence[Expr]) -> Point:
        return tuple(value * unit for unit, value in zip(self.units, theta, strict=True))

    def float_twist(self, theta: Sequence[Expr]) -> Array:
        return np.array([to_float(value) for value in self.standard_twist(theta)])

    def rounded_twist(self, twist: Array) -> Point:
        """The original twist for one in floats, as short fractions that lie no further from 0."""
        return self.original_twist([sympy.Rational(f"{t * _INWARDS:.12g}") for t in twist.tolist()])

    @cached_property
    def to_samplers(self) -> tuple[Array, Array]:
        """The shifts and scales that take y to the coordinates in which the law is sampled."""
        pairs = list(zip(self.frames, self.law.frames, strict=True))
        shifts = [to_float(frame(own.origin)) for own, frame in pairs]
        return np.array(shifts), np.array([to_float(own.unit / frame.unit) for own, frame in pairs])

    def formula(self, formula: Expr) -> Expr:
        """A formula in x, rewritten with the same variables standing for y."""
        points = self.original_point(self.variables)
        return formula.xreplace(dict(zip(self.variables, points, strict=True)))

    def float_formula(self, formula: Expr) -> Expr:
        """As `formula`, with a polynomial expanded where floats would otherwise cancel."""
        moved = self.formula(formula)
        far = any(f.is_far for f in self.frames)
        return sympy.expand(moved) if far and moved.is_polynomial(*self.variables) else moved

    def floats(self, *formulas: Expr) -> FloatFunction:
        return FloatFunction([self.float_formula(f) for f in formulas], self.variables)

    def _in_twists(self, formula: Expr) -> Expr:
        pairs = zip(self.law.thetas, self.units, strict=True)
        return formula.xreplace({theta: theta / unit for theta, unit in pairs if unit != 1})

    def _cgf_of(self, cgf: Expr) -> Expr:
        pairs = zip(self.law.thetas, self.frames, strict=True)
        return self._in_twists(cgf) - sympy.Add(*(t * f.origin / f.unit for t, f in pairs))

    @cached_property
    def cgf(self) -> Expr:
        """Λ of y."""
        return self._cgf_of(self.law.cgf)

    def conjugate_of(
        self,
        cgf: Expr,
        finite: Expr,
        sides: Sequence[tuple[Endpoint, Endpoint]] | None = None,
        centre: Sequence[Expr] | None = None,
    ) -> Conjugate:
        """The conjugate in y of any convex function of the law's `thetas`."""
        return Conjugate(self._cgf_of(cgf), self.law.thetas, self._in_twists(finite), sides, centre)

    @cached_property
    def _mean(self) -> list[Expr]:
        pairs = zip(self.marginals, self.frames, strict=True)
        return [frame(m.mean) if is_defined(m.mean) else m.mean for m, frame in pairs]

    @cached_property
    def conjugate(self) -> Conjugate:
        """Λ* at the means that twists inside the domain of Λ reach."""
        return self.conjugate_of(self.law.cgf, self.law.finite, centre=self._mean)

    @cached_property
    def extended_conjugate(self) -> Conjugate:
        """Λ* also at the ends of the support, and where it is linear because Λ is not steep."""
        pairs = zip(self.marginals, self.frames, strict=True)
        sides = [(side_of(m, frame, -1), side_of(m, frame, 1)) for m, frame in pairs]
        return self.conjugate_of(self.law.cgf, self.law.finite, sides, self._mean)

    def jets(self, twists: Array) -> tuple[Array, Array, Array]:
        """Λ, its gradient and its Hessian for twists in columns; nan outside the domain."""
        with np.errstate(all="ignore"):
            return self.conjugate.jets(twists, range(self.dimension))

    @cached_property
    def whitening(self) -> Array:
        """Columns that span the twists which move the law, each with variance 1."""
        jet = self.conjugate.jet(np.zeros(self.dimension)) if self.dimension > 1 else None
        variances, axes = np.linalg.eigh(np.eye(self.dimension) if jet is None else jet[2])
        kept = variances > _SINGULAR * variances.max()
        return np.asarray(axes[:, kept] / np.sqrt(variances[kept]))

    @property
    def rank(self) -> int:
        return int(self.whitening.shape[1])

    # The rest is for scalar laws.

    def original(self, twist: float) -> Expr:
        """The original twist for one in floats, exactly."""
        return sympy.Rational(twist) / self.units[0]

    def twist(self, theta: Expr) -> float:
        return to_float(theta * self.units[0])

    @cached_property
    def domain(self) -> tuple[float, float]:
        return self.twist(self.law.domain.low), self.twist(self.law.domain.high)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = (to_float(self.frames[0](self.law.support.end(side))) for side in (-1, 1))
        return low, high

    @cached_property
    def tolerance(self) -> float:
        """The relative error of `spline`. It is larger where each value of Λ is costly."""
        return 1e-7 if is_closed(self.cgf) else 1e-4

    @cached_property
    def _tangent(self) -> Tangent:
        return tangents(self.cgf, THETA)

    def spline(self) -> ConvexSpline:
        """Λ in floats. It is a new one each time, so that no result depends on earlier calls."""
        return ConvexSpline(self._tangent, self.domain, self.support, self.tolerance)
