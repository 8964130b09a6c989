"""The exponent of a moment under a mixture of twists, in several dimensions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.infimum import Infimum, Point
from lda.calculus.optimize.branch import Branch, Piece, substituted
from lda.calculus.optimize.kkt import RefinedMinimum
from lda.calculus.optimize.multistart import Multistart, infimum
from lda.calculus.optimize.sqp import FloatMinimum
from lda.problems.plans import Plan, Size, Twists
from lda.theory.vectors.cover import boundary_cover
from lda.theory.vectors.study import VectorStudy

_MOST_PROBES = 32


@dataclass(frozen=True)
class Tangent:
    """θ·x − Λ(θ). An infinite θ gives that plane on one face of the support, and −∞ elsewhere."""

    slopes: tuple[Expr, ...]
    constant: Expr
    face: dict[int, int]

    @classmethod
    def of(cls, study: VectorStudy, theta: Sequence[Expr]) -> Tangent:
        face = {i: int(sympy.sign(t)) for i, t in enumerate(theta) if t.is_infinite}
        costs = (study.conjugate.endpoint(*end).cost for end in face.items())
        slopes = [sympy.S.Zero if value.is_infinite else value for value in theta]
        return cls(tuple(slopes), sympy.Add(*costs) - study.conjugate.value_at(slopes), face)

    def formula(self, variables: Sequence[Expr]) -> Expr:
        return self.constant + sympy.Add(*map(sympy.Mul, self.slopes, variables))


class TwistExponent:
    """Λ*(x) + (r − 1) · max(θ·x − Λ(θ)) over some twists (Dieker and Mandjes, 2005).

    It is smooth on each cell in which one twist attains the maximum.
    """

    def __init__(self, study: VectorStudy, thetas: Sequence[Point], moment: Expr) -> None:
        self.study, self.power = study, moment - 1
        self.tangents = [Tangent.of(study, theta) for theta in thetas]
        cells = {id(piece): self._cells(piece) for piece in study.pieces}
        self.never_drawn = [
            minima[0]
            for branch, minima in study.search.found.items()
            if minima and cells[id(branch.piece)] is None
        ]
        """A point of each piece that no twist ever draws."""
        self.search = Multistart(
            (b for found in cells.values() for b in found or []), len(thetas) == 1
        )
        for known in study.search.minima[:32]:
            for branch in cells[id(known.branch.piece)] or []:
                if (branch.jets(known.state.x)[0] >= -1e-7).all():
                    start = branch.start.copy()
                    start[branch.free] = known.state.theta[branch.free]
                    self.search.minimise_from(branch, start)

    def _cells(self, piece: Piece) -> list[Branch] | None:
        study, variables = self.study, self.study.standard.variables
        reaching = [t for t in self.tangents if t.face.items() <= piece.pinned.items()]
        ends = {i: study.conjugate.endpoint(i, way).end for i, way in piece.pinned.items()}
        planes = [substituted(tangent.formula(variables), variables, ends) for tangent in reaching]
        branches = []
        for tangent, plane in zip(reaching, planes, strict=True):
            walls = [
                study.presolver.constraint(plane - other) for other in planes if other != plane
            ]
            if any(not wall.used and to_float(wall.constant) < 0 for wall in walls):
                continue
            cell = piece.cut([wall for wall in walls if wall.used])
            if not study.presolver.is_clearly_empty(cell):
                tilt = [self.power * slope for slope in tangent.slopes]
                branches.append(Branch(study.conjugate, cell, tilt, self.power * tangent.constant))
        return branches if reaching else None

    def infimum(self) -> Infimum[RefinedMinimum]:
        if self.never_drawn:
            return Infimum([replace(self.study.exact(self.never_drawn[0]), value=-oo)])
        return infimum(self.search)


def in_original_units(
    study: VectorStudy, found: Infimum[RefinedMinimum]
) -> Infimum[RefinedMinimum]:
    """With its minimisers in the problem's own coordinates."""
    points = [replace(m, point=study.standard.original_point(m.point)) for m in found.minimisers]
    return replace(found, minimisers=points)


def short(values: Sequence[float], bits: int = 40) -> Point:
    """Floats as rational numbers."""
    size = max((abs(value) for value in values if np.isfinite(value)), default=0)
    return tuple(
        sympy.S(value) if np.isinf(value)
        else sympy.S.Zero if abs(value) < size * 2.0**-bits
        else sympy.Rational(f"{value:.{bits * 3 // 10}g}")
        for value in values
    )  # fmt: skip


def twist_at(minimum: FloatMinimum, bits: int = 40) -> Point:
    """The twist whose mean is this point, rounded."""
    return short(minimum.branch.twists(minimum.state.theta).tolist(), bits)


def probe_plan(study: VectorStudy, found: Infimum[RefinedMinimum], size: Size) -> Plan:
    """Twists that cover the boundary around the lowest local minima of an exponent."""
    minima = sorted((m.minimum for m in found.minima), key=lambda minimum: minimum.value)
    n, lowest = to_float(size.n), minima[0].value
    near = [m for m in minima if n * (m.value - lowest) < 12][:_MOST_PROBES]
    cover = boundary_cover(near, n, 2, _MOST_PROBES)
    thetas = study.drawable(map(short, cover.thetas.tolist()), size)
    return Twists.of(thetas, cover.weights.tolist())
