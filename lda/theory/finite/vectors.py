"""A vector sample mean at one n: a tail at each minimiser, corrected for the curvature there."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.optimize.sqp import FloatMinimum, QuadraticModel
from lda.models.laws.vectors import Independent
from lda.problems.plans import Plan, Shifts, Size
from lda.theory.exact.problems import Asker
from lda.theory.finite.forecast import ROUGH, NoSharpFormulaError, Sharp, unreliable
from lda.theory.finite.means import MeanForecast
from lda.theory.finite.tails import log_total, lugannani_rice
from lda.theory.vectors.study import VectorStudy

_FLAT = 1e-4
"""A curvature of the boundary, against that of Λ*, below which the minimiser is degenerate."""
_LIGHT = 200
"""A twist with less than this part of the largest weight needs no nodes of its own."""
_NEGLIGIBLE = 12
"""A local minimum that is less likely than the minimiser by this logarithm is left out."""
_CURVED = "Lugannani and Rice at each minimiser, with the curvature of the boundary"


class VectorForecast(MeanForecast[VectorStudy]):
    def __init__(self, study: VectorStudy, size: Size, asker: Asker) -> None:
        super().__init__(study, size, asker)
        self.standard, self.used = study.standard, study.used

    def _centres(self) -> Array:
        study = self.study
        if any(piece.pinned or piece.thin for piece in study.pieces) or not self.used:
            raise NoSharpFormulaError("part of the region has no interior")
        if study.rate == 0:
            return np.zeros((1, study.law.dimension))
        cover = study.cover(self.size)
        return np.asarray(cover.thetas[cover.weights > cover.weights.max() / _LIGHT])

    def _log_bound(self) -> float | None:
        """One tangent plane for each piece; or for a normal law, the level surface of Λ*."""
        study = self.study
        if study.rate == 0:
            return 0.0
        if not study.law.independent or not study.infimum.is_exhaustive:
            return None
        if study.dominating is not None:
            return log_total([-self.n * minimum.value for minimum in study.dominating])
        energy, half = self.n * to_float(study.rate), len(self.used) / 2
        if not self.study.is_normal:
            return None
        return half - energy + half * math.log(energy / half) if energy > half else 0.0

    def _tail(self, minimum: FloatMinimum) -> float:
        """Breitung's (1984) factor, on the tail of the sum's projection onto the normal."""
        model, active = QuadraticModel(minimum.branch, minimum.state), minimum.multipliers > 0
        theta = minimum.state.theta.tolist()
        marginals = (m for m, t in zip(self.standard.marginals, theta, strict=True) if t)
        if active.sum() != 1 or minimum.non_steep or all(m.support.discrete for m in marginals):
            raise NoSharpFormulaError("the minimiser is a corner, or lies on a lattice")
        tangents = np.linalg.svd(model.normals[active])[2][1:]
        curvatures = np.linalg.eigvalsh(
            tangents @ model.curvature(minimum.multipliers) @ tangents.T
        )
        if (curvatures < _FLAT).any():
            raise NoSharpFormulaError("the boundary follows a level surface of Λ*")
        w = math.sqrt(2 * self.n * minimum.value)
        u = math.sqrt(self.n) * float(np.linalg.norm(model.slope))
        twist = self.standard.original_twist(list(map(sympy.Rational, theta)))
        curvature = float(np.log(curvatures).sum()) / 2
        return lugannani_rice(w, 1 / u - 1 / w) - curvature + self.prefactor(twist)

    def _summed(self) -> float:
        study, minima = self.study, self.study.search.minima
        if study.rate == 0 or any(piece.pinned or piece.thin for piece in study.pieces):
            raise NoSharpFormulaError("the event is not rare, or has no interior")
        return log_total(
            [self._tail(m) for m in minima if self.n * (m.value - minima[0].value) < _NEGLIGIBLE]
        )

    def _sharp(self) -> Sharp:
        """The integral sums over a lattice, but takes every other coordinate as smooth."""
        found, law = self._smooth(), self.study.law
        if found.caveats or not isinstance(law, Independent):
            return found
        pairs = law.split(self.study.twist)
        terms = [(p, t[0]) for p, t in pairs if len(t) == 1 and not p.support.span]
        return replace(found, caveats=self.near_lattice(terms))

    def _smooth(self) -> Sharp:
        """The sum over minimisers is asymptotic, so it must agree with the integral at this n."""
        try:
            summed = min(self._summed(), 0.0)
        except NoSharpFormulaError:
            return self.integrated()
        with suppress(NoSharpFormulaError):
            integrated, error = self.integrated(), self.density.integral().error
            room = error + (0 if self.study.is_normal else len(self.used) / 6 / self.n)
            if abs(integrated.log_probability - summed) <= min(room, error + ROUGH):
                return Sharp(summed, _CURVED, integrated.caveats)
            return integrated
        caveat = unreliable("the sum over the minimisers could not be checked against an integral")
        return Sharp(summed, _CURVED, (caveat,))

    def _weight(self, plan: Plan) -> tuple[list[int], Callable[[Array], Array]]:
        if not isinstance(plan, Shifts):
            return super()._weight(plan)
        used, normal_map = list(plan.coordinates), self.study.normal_map(self.size)
        return used, lambda x: -plan.law.log_density(normal_map.inverse(x, used))
