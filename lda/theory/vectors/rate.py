"""The rate of a vector sample mean: the infimum of Λ* over any region."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, sign, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.formulas.building import substitute
from lda.calculus.formulas.normal_form import Inequality, clauses
from lda.calculus.infimum import Point
from lda.calculus.optimize.branch import Branch, Piece
from lda.calculus.optimize.convexity import is_dominant
from lda.calculus.optimize.kkt import RefinedMinimum, refined
from lda.calculus.optimize.multistart import MOST_MINIMISERS, Multistart, infimum
from lda.calculus.optimize.pieces import Presolver
from lda.calculus.optimize.rays import has_room
from lda.calculus.optimize.sqp import FloatMinimum
from lda.calculus.univariate.solution_sets import is_defined
from lda.errors import HeavyTailError, PrecisionError, UnsupportedError
from lda.problems.mean import SampleMean
from lda.theory.means.mean_study import MeanStudy
from lda.theory.standardised import Standardised
from lda.theory.study import Verdicts


class VectorRate(MeanStudy):
    """Inside the study everything is in the coordinates of `standard`, which converts back."""

    def __init__(self, problem: SampleMean, verdicts: Verdicts) -> None:
        super().__init__(problem, verdicts)
        self.standard = Standardised(self.law, rational=True)
        self.conjugate = self.standard.extended_conjugate
        self.presolver = Presolver(self.conjugate, self.standard.variables)
        self._null = False
        self.pieces = list(self._pieces())
        self.used = sorted({i for p in self.pieces for c in p.constraints for i in c.used})
        """The coordinates that the region depends on."""
        self._exact: dict[FloatMinimum, RefinedMinimum] = {}
        typical = any(map(self._holds_mean, self.pieces))
        self.search = Multistart(Branch(self.conjugate, p) for p in self.pieces if not typical)
        self.search.drop_empty()
        self.pieces = self.pieces if typical else [branch.piece for branch in self.search.found]
        self._require_light_tails()
        self.infimum = infimum(self.search, self._exact)
        self.minimisers = self.infimum.minimisers
        if typical:
            self.rate, self.twist = ZERO, (ZERO,) * self.law.dimension
            self.points = [tuple(marginal.mean for marginal in self.standard.marginals)]
        else:
            self._require_found()
            self.rate = self.infimum.value
            self.points = [self.standard.original_point(m.point) for m in self.minimisers]
            self.twist = (
                self.standard.original_twist(self.minimisers[0].theta) if self.minimisers else ()
            )
        self.separation = self.separation_of(self.infimum)
        self.notes = list(self._notes())

    def _pieces(self) -> Iterator[Piece]:
        standard = self.standard
        supports = zip(standard.variables, (m.support for m in standard.marginals), strict=True)
        region = substitute(self.region, {x: s.low for x, s in supports if s.low == s.high})
        for clause in clauses(region, standard.variables):
            moved = [Inequality(standard.formula(g), strict) for g, strict in clause]
            piece = self.presolver.piece(moved, {})
            if piece is not None and self._has_mass(piece):
                for i in {i for constraint in piece.constraints for i in constraint.used}:
                    standard.require_mean(i)
                yield piece

    def _has_mass(self, piece: Piece) -> bool:
        """An equation has probability 0, unless the coordinates in it have atoms."""
        supports = [self.standard.marginals[i].support for i in piece.thin]
        if all(s.span is not None for s in supports):
            return True
        if any(s.atoms is None for s in supports) and not self._is_singular:
            self._null = True
            return False
        raise UnsupportedError(
            "Part of the region has no interior, and Λ* does not give the chance of such a set "
            "unless the law lies on a lattice. Widen the equation to an inequality."
        )

    @property
    def _is_singular(self) -> bool:
        jet = self.conjugate.jet(self.conjugate.start)
        assert jet is not None
        varying = np.flatnonzero(np.diag(jet[2]))
        spreads = np.sqrt(np.diag(jet[2])[varying])
        correlation = jet[2][np.ix_(varying, varying)] / np.outer(spreads, spreads)
        return bool(np.linalg.eigvalsh(correlation)[0] < 1e-12)

    def _holds_mean(self, piece: Piece) -> bool:
        """Whether the mean lies in the piece, or on an edge from which the piece can be entered."""
        if piece.pinned:
            return False
        centre = [sympy.S(value) for value in self.conjugate.centre or ()]
        values = [
            c.formula.xreplace(dict(zip(c.variables, centre, strict=True)))
            for c in piece.constraints
        ]
        signs = [(sign(value) or 0) if is_defined(value) else -1 for value in values]
        if min(signs, default=1) == 0 and not all(c.is_linear for c in piece.constraints):
            x = np.array([to_float(value) if value.is_finite else 0 for value in centre])
            self._require_room(Branch(self.conjugate, piece), x)
        return -1 not in signs

    def _require_light_tails(self) -> None:
        """As on the line, any part of the region that only one big summand reaches is refused."""
        for minimum in self.search.minima:
            for i in minimum.non_steep:
                name, upward = self.standard.variables[i], minimum.state.theta[i] > 0
                if self.conjugate.endpoint(i, 1 if upward else -1).theta_limit == 0:
                    raise HeavyTailError(
                        f"{name} has a heavy {'right' if upward else 'left'} tail, and the event "
                        "needs it: the mean gets there through one big summand, whose probability "
                        "decays more slowly than any exponential, so no twist exists. Use a method "
                        "for heavy tails (Asmussen and Kroese, 2006), or cap that coordinate, as "
                        'in Statistic(law, "clip(x, -100, 100)").'
                    )

    def _require_found(self) -> None:
        if not self.minimisers and not self.infimum.is_exhaustive:
            raise PrecisionError(
                "No point of the region was found that the mean can reach, but the region could "
                "not be proved empty. Check that it has an interior within the range of the law."
            )
        for minimum in (m.minimum for m in self.minimisers if m.multipliers is None):
            self._require_room(minimum.branch, minimum.state.x)

    def _require_room(self, branch: Branch, x: Array) -> None:
        atoms = (self.standard.marginals[i].support.atoms for i in branch.free)
        if not any(atoms) and not has_room(branch, x):
            raise UnsupportedError(
                "The region has no interior around its likeliest point, so Λ* there is not its "
                "rate. Widen that part of the region, or leave it out."
            )

    def _notes(self) -> Iterator[str]:
        if self.rate == oo:
            yield "The event is impossible: the sample mean cannot lie in this region."
        if self.rate == 0:
            yield "The event is not rare: the mean of the law lies in the region or on its edge."
        if self._null:
            yield "A part of the region has no interior, so it has probability 0 and is left out."
        if any(m.continuum for m in self.minimisers):
            yield "The minimisers form a continuum. One point of each smooth piece is listed."
        if len(self.search.near_ties()) > MOST_MINIMISERS:
            yield f"There are more minimisers than the limit of {MOST_MINIMISERS} that are listed."
        minima = [m.minimum for m in self.minimisers]
        if any(m.branch.piece.pinned for m in minima):
            yield (
                "A minimiser lies on the edge of the support, which the mean reaches only if "
                "every summand does. The twist is infinite in that coordinate."
            )
        if any(m.branch.piece.thin for m in minima):
            yield "The mean can meet an equation only for some n. The rate holds along those."
        if any(m.non_steep for m in minima):
            yield "Λ is not steep: no twist has the minimiser as its mean, so expect many samples."
        if any(m.multipliers is None for m in self.minimisers):
            yield "The minimiser is degenerate, so only the digits shown could be found."

    @property
    def end_state_twists(self) -> list[Point]:
        return [self.standard.original_twist(m.theta) for m in self.minimisers]

    def exact(self, minimum: FloatMinimum) -> RefinedMinimum:
        """A local minimum of Λ* in exact numbers."""
        if minimum not in self._exact:
            self._exact[minimum] = refined(minimum)
        return self._exact[minimum]

    @cached_property
    def local_minima(self) -> list[tuple[Point, Point, Expr]]:
        """Each local minimiser of Λ* on a piece, lowest first: its point, twist and value."""
        found = map(self.exact, self.search.minima)
        return [
            (self.standard.original_point(m.point), self.standard.original_twist(m.theta), m.value)
            for m in found
        ]

    @cached_property
    def dominating(self) -> list[FloatMinimum] | None:
        """For each piece a point beyond whose tangent plane it lies, if all have one."""
        found = [next(filter(is_dominant, minima), None) for minima in self.search.found.values()]
        if None in found:
            return None
        return sorted(filter(None, found), key=lambda minimum: minimum.value)
