"""The picture of a probability or a quantile: the tail against its level, on a log scale."""

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ONE, ZERO, order, to_float, to_rational
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.parser import expression
from lda.calculus.integration.piece import X
from lda.calculus.inversion.trapezoid import below, lowest
from lda.calculus.univariate.solution_sets import solution_set
from lda.calculus.univariate.zeros import TooManyZerosError
from lda.errors import Error
from lda.models.core.increments import Increments
from lda.problems.plans import Size
from lda.problems.problem import Problem
from lda.problems.ruin import Ruin
from lda.render.blocks import Data
from lda.render.pictures import Bands, Curve, Dots, Mark, Panel, Rule
from lda.render.rerun import exactly
from lda.theory.exact.distribution import Distribution, working
from lda.theory.exact.problems import Asker, no_question
from lda.theory.exact.tail import Tail, first_point
from lda.theory.finite.forecast import NoSharpFormulaError
from lda.theory.finite.tails import Tails
from lda.theory.finite.walks import WalkForecast
from lda.theory.walks import VERDICTS
from lda.theory.walks.study import WalkStudy
from lda.workflow.pictures.measured import number
from lda.workflow.pictures.subject import nothing_to_draw, padded

_LEVELS = 24
_BITS, _EFFORT = 8, 0.05
"""Two digits are more than a log scale shows, and each level gets this share of the usual time."""
_LOG10 = math.log(10)
_SIGNS = {(1, False): ">", (1, True): r"\geq", (-1, False): "<", (-1, True): r"\leq"}

LogTail = Callable[[Expr], float]


@dataclass(frozen=True)
class _Side:
    """One tail of the sum, or of the largest excess of claims over premiums."""

    problem: Problem
    n: Expr
    distribution: Distribution
    side: int
    closed: bool = False

    def _beyond(self, level: Expr) -> Interval:
        if self.side > 0:
            return Interval(level, oo, holds_low=self.closed)
        return Interval(-oo, level, holds_high=self.closed)

    def exact(self, level: Expr) -> float:
        found = self.distribution.probability([self._beyond(level)], _BITS).ball
        return float(found.log()) if found.rel_accuracy_bits() > 2 else math.nan

    def chernoff(self, level: Expr) -> float:
        whole, search = self.distribution.sides[self.side], self.distribution.search
        with working(64):
            exponent, edge = (
                Tail(whole, self.side * level, self.closed, 0, search).exponent,
                whole.edge(1),
            )

            def height(u: float) -> float:
                return float(exponent(below(edge, u)))

            return (
                min(height(lowest(height, -math.log(search.scale), 0.01)), 0) if edge else math.nan
            )

    def saddlepoint(self, level: Expr) -> float:
        law = self.problem.model
        assert isinstance(law, Increments)

        def prefactor(theta: Expr) -> float:
            if (found := law.log_prefactor((theta,))) is None:
                raise NoSharpFormulaError("the effect of the first and last states is unknown")
            return found

        tails = Tails(law, self.n, None if law.independent else prefactor)
        return tails.within(self._beyond(level / self.n))

    def approximations(self) -> dict[str, LogTail]:
        """The bound, and then the sharp approximation."""
        if not isinstance(self.problem, Ruin):
            return {"Chernoff bound": self.chernoff, "saddlepoint figure": self.saddlepoint}
        study = functools.cache(functools.partial(WalkStudy, self.problem, VERDICTS))

        def forecast(capital: Expr) -> WalkForecast:
            return WalkForecast(study(), Size(capital), no_question)

        return {
            "Lundberg bound": lambda u: forecast(u).log_bound or math.nan,
            "Cramér–Lundberg figure": lambda u: forecast(u).sharp.log_probability,
        }

    def levels(self, marked: Expr | None) -> list[Expr]:
        """From the centre to a little past the marked level; on a lattice, its own points."""
        support, side = self.distribution.transform.support, self.side
        centre, scale = self.distribution.centre, sympy.Rational(self.distribution.search.scale)
        reach = ZERO if marked is None else side * to_rational(marked - centre)
        first, last = min(reach * 5 / 4, ZERO), max(reach * 5 / 4, 4 * scale)
        hull = Interval.closed(support.low, support.high)
        first, last = (to_rational(hull.nearest(centre + side * x), 200) for x in (first, last))
        first = ZERO if isinstance(self.problem, Ruin) else first
        levels = [first + (last - first) * (2 * k + 1) / (2 * _LEVELS) for k in range(_LEVELS)]
        if support.span and support.atoms:
            levels = [
                first_point(support.atoms, x, True) - (side > 0) * support.span for x in levels
            ]
        return list(dict.fromkeys(levels))


def _log10(tail: LogTail, levels: Sequence[Expr]) -> list[float]:
    """A level that one method refuses is a gap in its curve."""

    def at(level: Expr) -> float:
        with suppress(Error):
            return tail(level) / _LOG10
        return math.nan

    return list(map(at, levels))


def _panel(tail: _Side, marked: Expr | None, unit: Expr, marks: Sequence[Mark]) -> Panel:
    levels, problem = tail.levels(marked), tail.problem
    x, exact = [to_float(level / unit) for level in levels], _log10(tail.exact, levels)
    if not np.isfinite(exact).any():
        raise nothing_to_draw("the tail could not be computed at other levels.")
    (bound, upper), (sharp, near) = (
        (k, _log10(f, levels)) for k, f in tail.approximations().items()
    )
    curves: list[Mark] = [
        Dots(x, exact, "measured", "exact")
        if len(levels) < _LEVELS
        else Curve(x, exact, "function", "exact"),
        Curve(x, near, "moment", sharp),
        Curve(x, upper, "bound", bound),
    ]
    if isinstance(problem, Ruin):
        labels, what = ("capital", r"$\log_{10}$ of the probability of ruin"), "probability of ruin"
    else:
        quantity = "S_n" if unit == 1 else "S_n/n"
        labels = "$x$", rf"$\log_{{10}}\,P({quantity} {_SIGNS[tail.side, tail.closed]} x)$"
        what = f"{'upper' if tail.side > 0 else 'lower'} tail at n = {tail.n}"
    shown = [name for name, values in ((bound, upper), (sharp, near)) if np.isfinite(values).any()]
    caption = f"The exact {what}" + f", with the {' and the '.join(shown)}" * bool(shown) + "."
    window = padded([*x, *([] if marked is None else [to_float(marked / unit)])], 0.02)
    return Panel([*curves, *marks], *labels, caption, window)


def _region(condition: Expr, unit: Expr, distribution: Distribution) -> list[Interval]:
    """Of a periodic region, nothing is marked."""
    support = distribution.transform.support
    hull = Interval.closed(support.low, support.high).mapped(1 / unit)
    with suppress(TooManyZerosError):
        return [part.mapped(unit) for part in solution_set(condition, X, hull)]
    return []


def _edges(parts: Sequence[Interval], distribution: Distribution) -> dict[int, Expr | None]:
    """On each side of the centre, the nearest level at which the region begins or ends."""
    support, centre = distribution.transform.support, distribution.centre
    ends = [p.end(s) for p in parts for s in (-1, 1) if order(p.end(s), support.end(s))]
    found: dict[int, Expr | None] = {}
    for end in sorted(ends, key=lambda end: abs(to_float(end - centre))):
        found.setdefault(order(end, centre) or 1, end)
    return dict(sorted(found.items(), reverse=True)) or {1: None}


def tail_panels(result: Data, problem: Problem, question: Asker) -> list[Panel]:
    n = expression(result["n"] or 1, "n")
    asked = question(problem, n, _EFFORT)
    distribution = asked.distribution
    if distribution is None or distribution.transform.support.span == 0:
        raise nothing_to_draw("the outcome is certain.")
    marks: list[Mark]
    if result["kind"] == "quantile":
        level, height = result["quantile"], float(Decimal(result["tail"]["value"]).log10())
        marks = [Rule(height, "guide"), Dots([number(level)], [height], "minimiser", "quantile")]
        marks.append(Rule(number(result["shortfall"]), "tangent", "shortfall", upright=True))
        marked = asked.unit * expression(exactly(level))
        return [_panel(_Side(problem, n, distribution, 1), marked, asked.unit, marks)]
    unit = ONE if problem.is_in_own_units else asked.unit
    parts, panels = _region(asked.condition, asked.unit, distribution), []
    edges = {1: n} if isinstance(problem, Ruin) else _edges(parts, distribution)
    for side, edge in edges.items():
        closed = any(part.end(-side) == edge and part.holds(-side) for part in parts)
        tail = _Side(problem, n, distribution, side, closed)
        ends = [(to_float(part.low / unit), to_float(part.high / unit)) for part in parts]
        height = number(result["log_probability"]) / _LOG10
        at = math.nan if edge is None else to_float(edge / unit)
        marks = [Dots([at], [height], "minimiser", "the event's probability")]
        panel = _panel(tail, edge, unit, marks)
        if panel.x_range and not isinstance(problem, Ruin):
            bands = [tuple(np.clip(pair, *panel.x_range)) for pair in ends]
            band = Bands([(low, high) for low, high in bands if low < high], "event", "event")
            panel = replace(panel, marks=[*panel.marks, band])
        panels.append(panel)
    return panels
