"""What is tried on a control that is a formula: a closed solution, a subsolution, and paths."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import BoundFunction, float_bounds
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import is_finite, order, to_float
from lda.calculus.arithmetic.implicit import Measured
from lda.calculus.infimum import Infimum, Point
from lda.certificates.records import Certificate, NotShownError
from lda.certificates.statements.controls import PATH, RICCATI
from lda.certificates.statements.riccati import Affine
from lda.problems.controls import Formula, T
from lda.theory import theorems
from lda.theory.controls.paths import Segments, departure, is_costly_path, straight_paths, written
from lda.theory.controls.search import Path, PathSearch
from lda.theory.controls.subsolutions import Riccati
from lda.theory.judge import Conclusion, reconciled
from lda.theory.means.study import LineStudy
from lda.theory.vectors.study import VectorStudy

Study = LineStudy | VectorStudy
_SECONDS = 4
"""The processor time for each stage of the search."""
_MOST_AIMS, _MOST_PATHS = 8, 3
_LARGEST_AIM = 30
"""An infinite twist starts the search as this one, in standard units."""
_RUNAWAY = 1e6
"""A cost so far below 0, against the square of the twist, ends the search."""
_FLAT = 1e-4
"""A curvature that floats have found must be further from 0 than this, for its sign to count."""
_END_ERROR, _AT_AIM = 1e-2, 1e-5
"""Against the size of the twist: the error of a path's end, and when it is a known point."""
_JUMPS = (sympy.Piecewise, sympy.sign, sympy.floor, sympy.ceiling)
_UNDECIDED = "No path was found that spoils the moment, and no subsolution that rules one out."


def _minimisers(study: Study) -> list[tuple[Point, Point]]:
    """The likeliest points, with their twists."""
    if isinstance(study, LineStudy):
        return [(point, (study.twist_at(*point),)) for point in study.points]
    return list(zip(study.points, study.end_state_twists or [study.twist], strict=True))


def _aims(study: Study) -> list[tuple[Point, Point]]:
    """Those and the region's other corners or local minima, where the search starts."""
    if isinstance(study, LineStudy):
        ends = dict.fromkeys([*study.nearest, *study.line.ends[:_MOST_AIMS]])
        others = [((x,), (study.twist_at(x),)) for x in ends]
    else:
        standard, minima = study.standard, study.infimum.others[:_MOST_AIMS]
        others = [
            (standard.original_point(m.point), standard.original_twist(m.theta)) for m in minima
        ]
    finite = (aim for aim in others if is_finite(*aim[1]))
    return list(dict.fromkeys([*_minimisers(study), *finite]))


class ControlStudy:
    def __init__(self, study: Study, control: Formula, moment: Expr) -> None:
        self.study, self.problem, self.control, self.moment = study, study.problem, control, moment
        self.bound = moment * study.rate
        self.search = PathSearch(study.problem, control, moment)
        standard, far = self.search.standard, _LARGEST_AIM
        self.aims = {
            x: (
                standard.float_point(x),
                np.nan_to_num(standard.float_twist(twist), posinf=far, neginf=-far),
            )
            for x, twist in _aims(study)
        }
        self.size = float(np.abs(self.aims[study.first_point][1]).max()) or 1.0
        self.intervals = study.line.intervals if isinstance(study, LineStudy) else None
        affine = Affine.of(study.problem, control)
        self.riccati = (
            Riccati(study.problem, affine, moment) if affine and affine.is_bounded() else None
        )
        stated = study.problem, control, study.rate, _minimisers(study)
        self.departure = attempt(lambda: departure(*stated), _SECONDS)

    def _closed(self) -> Conclusion | None:
        with suppress(NotShownError):
            if (
                self.riccati
                and self.intervals
                and (ends := self.riccati.affine.ends(self.moment, self.intervals))
            ):
                return theorems.control_criterion(Infimum.among(ends), self.bound)
        return None

    def _subsolution(self) -> Certificate | None:
        riccati, (point, twist) = self.riccati, _minimisers(self.study)[0]
        if riccati is None or self.departure or not riccati.affine.follows(point, twist):
            return None
        return attempt(lambda: riccati.subsolution(point, twist, list(self.aims)[1:]), _SECONDS)

    @cached_property
    def _found(self) -> tuple[list[Path], bool]:
        """The paths that the search ended at, lowest first, and whether it tried all its starts."""
        paths: list[Path] = []
        if self.riccati and self.intervals and self._is_regular():
            self.search.amplitudes = ()  # To each end there is one locally best path.
        minima = self.search.minima(list(self.aims.values()), self.size)

        def gather() -> bool:
            for path in minima:
                paths.append(path)
                if path.cost < -_RUNAWAY * self.size**2 and not path.is_minimum:
                    return False
            return True

        is_complete = bool(attempt(gather, _SECONDS))
        return sorted(paths, key=lambda path: path.cost), is_complete

    @property
    def costs(self) -> list[Expr]:
        return [
            sympy.Rational(path.cost)
            for k, path in enumerate(self._found[0])
            if path.is_minimum or not k
        ]

    @cached_property
    def lowest(self) -> tuple[Path | None, Expr | None]:
        """The lowest path that was found, and its cost where that is the moment rate."""
        paths, is_complete = self._found
        if not (paths and is_complete and paths[0].is_minimum and self._is_regular()):
            return next(iter(paths), None), None
        return attempt(lambda: self.search.refined(paths[0], self.size), _SECONDS) or (
            paths[0],
            None,
        )

    @cached_property
    def _curvature(self) -> float | None:
        """For an affine control of a normal law, the exponent's least one in the path's end."""
        if self.riccati is None:
            return None
        least = self.riccati.least
        return -math.inf if least is None else -float(np.linalg.eigvalsh(least)[-1])

    @property
    def _is_bounded(self) -> bool:
        return self.intervals is not None and is_finite(
            self.intervals[0].low, self.intervals[-1].high
        )

    def _is_infinite(self) -> bool:
        is_open = self.intervals is not None and not self._is_bounded
        return self._curvature == -math.inf or (is_open and (self._curvature or 0) < -_FLAT)

    def _is_regular(self) -> bool:
        """Whether no path that runs far away, or to and fro across a jump, can cost less."""
        if self._curvature is not None:
            return self._curvature > (-math.inf if self._is_bounded else _FLAT)
        if self.search.is_in_time:
            return True
        marginals, theta = self.problem.law.marginals, sympy.Tuple(*self.control.theta)
        has_jump = any(jump.has(*self.problem.variables) for jump in theta.atoms(*_JUMPS))
        if has_jump or self.search.standard.conjugate.numeric:
            return False  # Where Λ needs quadrature, only straight starts are tried.
        hulls = [
            (float_bounds(m.support.low)[0], float_bounds(m.support.high)[1]) for m in marginals
        ]
        box = [(np.minimum([low], 0), np.maximum([high], 0)) for low, high in [*hulls, (0.0, 1.0)]]
        bounds = BoundFunction(theta, [*self.problem.variables, T])(box)
        twists = (np.outer([1, -self.search.power], ends) for ends in bounds)
        return all(
            to_float(m.domain.low) < own.min() and own.max() < to_float(m.domain.high)
            for m, own in zip(marginals, twists, strict=True)
        )

    def _costly_path(self) -> Segments:
        """One whose cost the checker can bound below r · rate, or none."""
        found = filter(None, [self.lowest[0], *self._found[0][:_MOST_PATHS]])
        searched = (written(self.search, p) for p in found if p.cost < to_float(self.bound))
        straight = straight_paths(self.search, self.departure, self.size) if self.departure else ()
        stated = self.problem, self.control, self.moment, self.study.rate
        paths = (path for path in chain(straight, searched) if is_costly_path(*stated, path))
        return attempt(lambda: next(paths, ()), _SECONDS) or ()

    def _witness(self) -> Point:
        """Where the lowest path ends, with only the digits that the search can vouch for."""
        path = self.lowest[0]
        if path is None or path.end is None or not path.is_minimum:
            return self.departure.point if self.departure else ()
        for point, (x, _) in self.aims.items():
            if np.abs(x - path.end).max() < _AT_AIM * self.size:
                return point
        end = [Measured(y, _END_ERROR * self.size) for y in path.end.tolist()]
        return self.search.standard.original_point(end)

    def _by_paths(self) -> tuple[Conclusion | None, Certificate]:
        path = self._costly_path()
        moment_rate = -oo if self._is_infinite() else self.lowest[1]
        is_below = moment_rate is not None and order(moment_rate, self.bound) < 0
        if not (path or is_below or self.departure):
            return None, Certificate()
        witness = () if moment_rate == -oo else self._witness()
        twist = self.departure.twist if self.departure else ()
        return theorems.costly_path(witness, moment_rate, twist), Certificate(
            theorem=PATH, path=path
        )

    def decided(self) -> tuple[Conclusion, Certificate]:
        closed = self._closed()
        is_efficient = closed.is_efficient if closed else None
        if certificate := None if is_efficient is False else self._subsolution():
            found: Conclusion | None = theorems.control_subsolution()
        else:
            found, certificate = (None, Certificate()) if is_efficient else self._by_paths()
        if closed:
            return reconciled(found, closed), replace(certificate, theorem=RICCATI)
        return found or Conclusion(None, _UNDECIDED), certificate
