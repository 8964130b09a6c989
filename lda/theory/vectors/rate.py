"""The rate of a vector sample mean: the infimum of Λ* over any region."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, sign, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.formulas.building import substitute
from lda.calculus.formulas.normal_form import Inequality, clauses
from lda.calculus.formulas.printing import notation
from lda.calculus.infimum import Point
from lda.calculus.optimize.branch import Branch, Piece
from lda.calculus.optimize.convexity import is_dominant
from lda.calculus.optimize.kkt import RefinedMinimum, refined
from lda.calculus.optimize.multistart import MOST_MINIMISERS, Multistart, infimum
from lda.calculus.optimize.pieces import MOST_FACES, Presolver
from lda.calculus.optimize.rays import has_room, is_entered_along, is_unreachable
from lda.calculus.optimize.sqp import FloatMinimum
from lda.calculus.univariate.solution_sets import is_defined
from lda.errors import HeavyTailError, PrecisionError, UnsupportedError
from lda.models.core.support import Support
from lda.models.laws.equations import dependent_coordinates, lattice_equation
from lda.problems.mean import SampleMean
from lda.theory.means.mean_study import MeanStudy
from lda.theory.standardised import Standardised
from lda.theory.study import Verdicts

_SHARES = (0, 0.5, 0.9, 0.99)
"""The parts of the way from the mean to a minimum at which a heavy tail is tried as a shortcut."""
_MOST_NAMED = 3


def _has_lattice_points(equation: Expr, supports: Mapping[Expr, Support]) -> bool:
    """Whether the means of lattice laws are dense among its zeros, or none of them is a zero.

    They are dense too where a rational polynomial can be solved for one coordinate.
    """
    if (found := lattice_equation(equation, supports)) is not None:
        return found
    names = equation.free_symbols & supports.keys()
    steps = {x: lattice.origin + lattice.span * x for x in names if (lattice := supports[x].atoms)}
    polynomial = equation.xreplace(steps).as_poly(*names) if names else None
    if not names or (
        polynomial is not None
        and polynomial.domain.is_Numerical
        and polynomial.domain.is_Exact
        and 1 in polynomial.degree_list()
    ):
        return True
    raise UnsupportedError(
        f"The means of a lattice law may meet {notation(equation)} == 0 at only a few points, so "
        "Λ* does not give its chance. Widen the equation to an inequality."
    )


class VectorRate(MeanStudy):
    """Inside the study everything is in the coordinates of `standard`, which converts back."""

    def __init__(self, problem: SampleMean, verdicts: Verdicts) -> None:
        super().__init__(problem, verdicts)
        self.standard = Standardised(self.law, rational=True)
        self.conjugate = self.standard.extended_conjugate
        self.presolver = Presolver(self.conjugate, self.standard.variables)
        self._null = False
        self._clauses: dict[int, Sequence[Inequality]] = {}
        """By the identity of each piece, the clause that it comes from."""
        self._unexamined: list[Sequence[Inequality]] = []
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
        self._require_light_tails()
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
        region = substitute(self.region, dependent_coordinates(self.law, standard.variables))
        for clause in clauses(region, standard.variables):
            moved = [Inequality(standard.formula(g), strict) for g, strict in clause]
            whole = self.presolver.piece(moved, {})
            for piece in [whole, *self._faces(clause, moved, whole)] if whole else []:
                if self._has_mass(piece, clause):
                    for i in {i for constraint in piece.constraints for i in constraint.used}:
                        standard.require_mean(i)
                    self._clauses[id(piece)] = clause
                    yield piece

    def _faces(
        self, clause: Sequence[Inequality], moved: Sequence[Inequality], whole: Piece
    ) -> Iterator[Piece]:
        """The parts of a piece on faces of the support that no search from inside would reach."""
        faces, found = self.presolver.faces(whole), list[dict[int, int]]()
        for face in itertools.islice(faces, MOST_FACES):
            is_new = not any(other.items() <= face.items() for other in found)
            is_needed = is_new and self.presolver.is_cut_off(whole, face)
            if is_needed and (piece := self.presolver.piece(moved, {**whole.pinned, **face})):
                found.append(face)
                yield piece
        if next(faces, None):
            self._unexamined.append(clause)

    def _has_mass(self, piece: Piece, clause: Sequence[Inequality]) -> bool:
        """An equation has probability 0, unless the coordinates in it have atoms that meet it."""
        names, marginals = self.standard.variables, self.standard.marginals
        supports = {names[i]: marginals[i].support for i in piece.thin}
        if all(s.discrete and s.atoms and s.atoms.span is not None for s in supports.values()):
            formulas = {g.formula for g in clause}
            equations = (g for g in formulas if -g in formulas and supports)
            is_met = all(_has_lattice_points(g, supports) for g in equations)
        elif any(s.atoms is None for s in supports.values()) and not self._is_singular(piece.thin):
            is_met = False
        else:
            raise UnsupportedError(
                "Part of the region has no interior, and Λ* does not give the chance of such a set "
                "unless the law lies on a lattice. Widen the equation to an inequality."
            )
        self._null = self._null or not is_met
        return is_met

    def _is_singular(self, indices: frozenset[int]) -> bool:
        """Whether floats see a linear relation between these coordinates."""
        jet = self.conjugate.jet(self.conjugate.start)
        assert jet is not None
        varying = [i for i in sorted(indices) if jet[2][i, i]]
        spreads = np.sqrt(np.diag(jet[2])[varying])
        correlation = jet[2][np.ix_(varying, varying)] / np.outer(spreads, spreads)
        return bool(np.linalg.eigvalsh(correlation).min(initial=1) < 1e-12)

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
            if is_unreachable(branch := Branch(self.conjugate, piece), x):
                return False
            self._require_room(branch, x)
        return -1 not in signs

    def _heavy_sides(self) -> Iterator[tuple[int, int]]:
        """The coordinates and directions in which the event needs a heavy tail. Going that way
        costs nothing, so it is needed if it saves part of the way to a local minimum.
        """
        for branch, minima in self.search.found.items():
            for i, way in itertools.product(branch.free, (-1, 1)):
                if self.conjugate.endpoint(i, way).theta_limit != 0:
                    continue
                centre = (to_float(x) if x.is_finite else 0 for x in self.conjugate.centre or ())
                mean = np.array(list(centre))
                lowest = min(minima, key=lambda m: m.value).state.x if minima else mean
                bases = mean[:, None] + np.outer(lowest - mean, _SHARES)
                bases[i] = mean[i]
                is_used = any(i in m.non_steep and way * m.state.theta[i] > 0 for m in minima)
                if is_used or is_entered_along(branch, bases, i, way):
                    yield i, way

    def _require_light_tails(self) -> None:
        """As on the line, any part of the region that only one big summand reaches is refused."""
        for i, way in self._heavy_sides():
            raise HeavyTailError(
                f"{self.standard.variables[i]} has a heavy {'right' if way > 0 else 'left'} tail, "
                "and the event needs it: the mean gets there through one big summand, whose "
                "probability decays more slowly than any exponential, so no twist exists. Use a "
                "method for heavy tails (Asmussen and Kroese, 2006), or cap that coordinate, as "
                'in Statistic(law, "clip(x, -100, 100)").'
            )

    @cached_property
    def unresolved(self) -> list[str]:
        """A sentence that names the pieces which were neither minimised nor proved empty."""
        found = [*self._unexamined, *(self._clauses[id(b.piece)] for b in self.search.unresolved)]
        names = [
            " and ".join(f"{notation(g)} {'>' if strict else '>='} 0" for g, strict in clause)
            for clause in dict.fromkeys(found)
        ]
        listed = "; ".join(names[:_MOST_NAMED]) + "; and more" * (len(names) > _MOST_NAMED)
        return [
            f"Part of the region is unresolved: {listed}. Its likeliest point was not found, nor "
            "was it proved to have probability 0, so the event may be likelier than is shown."
        ] * bool(names and self.rate != 0)

    def _require_found(self) -> None:
        if not self.minimisers and not self.infimum.is_exhaustive:
            raise PrecisionError(
                "No point of the region was found that the mean can reach, but the region could "
                "not be proved empty. Check that it has an interior within the range of the law."
            )
        if any(map(self.search.is_undercut, self.search.found)):
            raise PrecisionError(
                "Part of the region is likelier than every local minimum that was found, so no "
                "rate is given. It may be a narrow spike: state that part as an event of its own."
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
        yield from self.unresolved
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
    def dominating(self) -> list[FloatMinimum] | None:
        """For each piece a point beyond whose tangent plane it lies, if all have one."""
        found = [next(filter(is_dominant, minima), None) for minima in self.search.found.values()]
        if None in found:
            return None
        return sorted(filter(None, found), key=lambda minimum: minimum.value)
