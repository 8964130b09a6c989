"""A study is the large-deviations analysis of one problem. Schemes are judged against it."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import ascending, is_blurred, to_float
from lda.calculus.infimum import Infimum, LocalMinimum, Point
from lda.errors import Error, PrecisionError, UnsupportedError
from lda.models.core.dependent import Dependent
from lda.models.core.increments import Increments
from lda.problems.plans import Size
from lda.problems.problem import Problem
from lda.problems.schemes import Plain, Scheme
from lda.theory.efficiency import Judgement, Step, Verdict

TWO = sympy.Integer(2)
NEGLIGIBLE = 0.002
"""A second minimum within this fraction of the rate moves a fitted rate by less than that."""
_MULTIPLES = (1, 1.5, 2, 3, 4, 6, 8)
"""The sample sizes of a validation, as multiples of the first."""

Verdicts = Mapping[type[Scheme], Callable[[Any, Any, Expr], Judgement]]
"""For each scheme that applies, the function of (study, scheme, moment) that gives its verdict."""


class Study:
    """A subclass sets the attributes below in `__init__`.

    Numbers are exact SymPy expressions, in which whatever has no closed form is a node that can be
    refined (see `calculus.implicit`). So a study never needs to know how many digits are wanted.
    """

    rate: Expr
    """0 if the event is not rare, and ∞ if it is impossible."""
    points: Sequence[Point] = ()
    twist: Point = ()
    time: Expr | None = None
    notes: Sequence[str] = ()
    separation: float = math.inf
    """How far the next local minimum lies above the rate."""
    preferred: ClassVar[Sequence[str]] = [
        "twist",
        "sequential",
        "linear",
        "mixture",
        "adaptive",
        "best_twist",
        "resampling",
    ]
    """Schemes, cheapest first."""

    def __init__(self, problem: Problem, verdicts: Verdicts) -> None:
        logging.getLogger(__name__).info("Finding the rate")
        self.problem, self._verdicts = problem, verdicts
        self._judgements: dict[tuple[Scheme, Expr], Judgement] = {}

    @property
    def symbols(self) -> frozenset[Expr]:
        """The names in its formulas that have no value."""
        return frozenset()

    def steps(self) -> list[Step]:
        """The derivation, beyond the rate, the points, the time and the twist."""
        return []

    @property
    def schemes(self) -> list[Scheme]:
        """The schemes that an analysis tabulates: those that apply and need no argument."""
        return [s() for s in self._verdicts if s.is_tabulated and not s.needs_argument]

    def judgement(self, scheme: Scheme, moment: Expr = TWO) -> Judgement:
        if type(scheme) not in self._verdicts:
            raise UnsupportedError(
                f"The scheme {scheme.name} does not apply to this kind of problem. "
                f"Use one of: {', '.join(s.name for s in self.schemes)}."
            )
        if (scheme, moment) not in self._judgements:
            logging.getLogger(__name__).info("Judging %s", scheme.name)
            self._judgements[scheme, moment] = self._verdicts[type(scheme)](self, scheme, moment)
        return self._judgements[scheme, moment]

    def withdraw(self, scheme: Scheme, moment: Expr, reason: str) -> None:
        """Leave a scheme undecided, so that it is not recommended either."""
        self._judgements[scheme, moment] = replace(
            self.judgement(scheme, moment),
            verdict=Verdict.UNDECIDED,
            moment_rate=None,
            reason=reason,
        )

    def gap(self, judgement: Judgement, moment: Expr = TWO) -> Expr | None:
        """r · rate − moment_rate; None if not one digit of it is known."""
        if judgement.verdict == Verdict.EFFICIENT:
            return sympy.S.Zero
        if judgement.moment_rate is None or judgement.moment_rate == sympy.oo:
            return None
        infinite = judgement.moment_rate.is_infinite or self.rate.is_infinite
        gap = sympy.oo if infinite else moment * self.rate - judgement.moment_rate
        return None if not infinite and is_blurred(gap) else gap

    def next_above(self, lowest: Expr, values: Iterable[Expr]) -> float:
        """How far the next value lies above the lowest. A near tie cannot bend a fitted rate."""
        if lowest.is_infinite:
            return math.inf
        floor = to_float(lowest)
        tie = NEGLIGIBLE * max(abs(floor), to_float(self.rate))
        gaps = (to_float(value) - floor for value in values if not value.is_infinite)
        return min((gap for gap in gaps if gap > tie), default=math.inf)

    def separation_of(self, found: Infimum[LocalMinimum]) -> float:
        return self.next_above(found.value, (minimum.value for minimum in found.others))

    @property
    def first_point(self) -> Point:
        """Empty if the event is impossible."""
        return next(iter(self.points), ())

    @property
    def has_twist(self) -> bool:
        """Whether the model can be evaluated under `twist`."""
        finite = bool(self.twist) and not any(theta.is_infinite for theta in self.twist)
        return finite and isinstance(self.problem.model, Increments) and not self.symbols

    @property
    def end_state_twists(self) -> Sequence[Point]:
        """The twists of the likeliest paths. With dependent increments a weight has a factor from
        the first and last states, whose moment must be bounded under each of them.
        """
        return [self.twist] if self.twist else []

    @property
    def cautions(self) -> list[str]:
        """Reasons to distrust the model itself for this event."""
        model = self.problem.model
        if self.has_twist and isinstance(model, Increments):
            return list(model.cautions(self.twist))
        return model.edge_cautions(self.twist) if isinstance(model, Dependent) else []

    @cached_property
    def recommended(self) -> Scheme:
        """The cheapest efficient scheme; failing that, the one with the best second moment."""
        if self.rate == 0 or self.rate == sympy.oo:
            return Plain()
        others = []
        model = self.problem.model
        twistable = not isinstance(model, Increments) or model.twistable
        names = self.preferred if twistable else ["resampling"]
        available = {scheme.name: scheme for scheme in self._verdicts}
        for scheme in (available[name]() for name in [*names, "plain"] if name in available):
            try:
                judgement = self.judgement(scheme)
            except (UnsupportedError, PrecisionError):
                continue
            if judgement.verdict == Verdict.EFFICIENT:
                return scheme
            if judgement.moment_rate is not None:
                others.append((scheme, -judgement.moment_rate))
            elif judgement.verdict == Verdict.UNDECIDED:  # It may yet beat what is known to be bad.
                others.append((scheme, -self.rate))
        return ascending(others, key=lambda other: other[1])[0][0]

    @property
    def quickly_judged(self) -> Sequence[str]:
        """Schemes whose verdict needs no search, cheapest to run first."""
        return "adaptive", "mixture"

    def alternative(self, moment: Expr) -> Scheme | None:
        """An efficient scheme, if one is known without the searches that `recommended` may need."""
        model = self.problem.model
        if self.rate in (0, sympy.oo):
            return Plain()
        if isinstance(model, Increments) and not model.twistable:
            return None
        available = {scheme.name: scheme for scheme in self.schemes}
        for scheme in (available[name] for name in self.quickly_judged if name in available):
            with suppress(Error):
                if self.judgement(scheme, moment).verdict == Verdict.EFFICIENT:
                    return scheme
        return None

    def default_scheme(self, size: Size) -> Scheme:
        """What `estimate` runs when none is named. At a small n it may be safer than the limit."""
        return self.recommended

    def warnings(self, scheme: Scheme, size: Size) -> list[str]:
        """What an estimate must say of itself that the simulation cannot know."""
        return []

    def simulated_rates(self, judgement: Judgement, size: Size) -> tuple[Expr, Expr | None]:
        """The rate and the moment rate of what is simulated, which may be a grid of times."""
        return self.rate, judgement.moment_rate

    def is_impossible(self, size: Size) -> bool:
        """Whether the probability is exactly 0 at this size."""
        return bool(self.rate == sympy.oo)

    @property
    def period(self) -> int:
        """Along multiples of this n, the probability has no lattice oscillation."""
        return 1

    def settled(self, judgement: Judgement) -> float:
        """An n from which log p and the log moment follow −n · rate + b · log n + c + d/n."""
        rate = to_float(self.rate)
        apart = min(self.separation, judgement.separation)
        return max(8 / rate if rate else 20, 7 / apart)

    def size_near(self, n: float) -> Size:
        return Size(sympy.Integer(self.period * max(1, round(n / self.period))))

    def sample_sizes(self, judgement: Judgement) -> list[Size]:
        """The sizes at which `validate` measures, rising."""
        first = max(self.settled(judgement), 2 * self.period)
        return list(dict.fromkeys(self.size_near(first * factor) for factor in _MULTIPLES))

    @staticmethod
    def multiples(first: float, period: int) -> list[Size]:
        """Rising sample sizes, from about `first` on, that are whole multiples of a period."""
        unit = period * math.ceil(first / (2 * period))
        return [Size(sympy.Integer(round(2 * factor) * unit)) for factor in _MULTIPLES]
