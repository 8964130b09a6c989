"""The large deviations of a walk that crosses a boundary (Dieker and Mandjes, 2005, section 4)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, pairwise

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import span
from lda.calculus.arithmetic.constants import ZERO, ascending, between, order, to_float
from lda.calculus.arithmetic.implicit import Trial, is_closed
from lda.calculus.arithmetic.real import shortest_form
from lda.calculus.formulas.building import symbol
from lda.calculus.infimum import Point
from lda.calculus.univariate.power_sums import Alias
from lda.calculus.univariate.solution_sets import tendency
from lda.calculus.univariate.zeros import distinct, zeros
from lda.errors import HeavyTailError
from lda.models.core.increments import Increments
from lda.problems.boundary import Section, sections
from lda.problems.crossing import Crossing, T
from lda.problems.plans import Size
from lda.problems.ruin import Ruin
from lda.problems.schemes import Plain, Scheme, Sequential, Twist, TwistMixture
from lda.theory.efficiency import Judgement, Step, Verdict
from lda.theory.means.dependence import forgotten
from lda.theory.standardised import Standardised
from lda.theory.study import TWO, Study, Verdicts
from lda.theory.walks import first_steps, notes, sample_sizes, shape
from lda.theory.walks.exponent import Exponent, Passage
from lda.theory.walks.over_time import ExponentOverTime, reachable, within
from lda.theory.walks.profile import Profile
from lda.theory.walks.saddle import saddle_point

_RARE = 3.0
"""From this exponent in Chernoff's bound on, a change of measure pays even where the rate is 0."""
_HIDDEN = math.log(4)
"""How far other times may raise a second moment, in logarithms, before a mixture is safer."""


def _shown(constant: Expr) -> Expr:
    """For a formula that users read: a constant with no closed form becomes one decimal."""
    return constant if is_closed(constant) or constant.has(Trial) else Alias(constant, sympy.S.One)


class WalkStudy(Study):
    """The rate is the infimum over t of t·Λ*(e(t)/t), and the twist α is the slope of Λ* there."""

    problem: Crossing

    def __init__(self, problem: Crossing, verdicts: Verdicts) -> None:
        super().__init__(problem, verdicts)
        assert isinstance(problem.model, Increments)
        self.model = problem.model
        self.whole = sections(problem.boundary, problem.horizon)
        self.sections = list(reachable(self.whole, self.model.support))
        """The parts of the boundary that the walk can reach."""
        self.is_early = first_steps.outrun_the_cycles(self.model, self.whole)
        """Whether a chain's first steps cross where no long path can."""
        self._profiles: dict[Expr, Profile] = {}
        self.is_certain = self._is_certain()
        typical = ZERO if self.is_early else self._typical_time()
        self.passages = [] if typical is None else [Passage(typical, ZERO)]
        """The most likely crossings."""
        if self.sections and typical is None:
            self._require_light_tail()
            first_steps.require_known_start(self.model, self.sections[0])
            self.passages = list(self.over_time.minimum.minimisers)
        self.rate = self.passages[0].value if self.passages else oo
        self.points = [(passage.at,) for passage in self.passages]
        if self.passages:
            usable = (t for t in self.passages if t.at != 0 and t.multiplier in self.model.domain)
            self.passage = next(usable, self.passages[0])
            self.time = self.passage.at
            self.twist = (ZERO if self.rate == 0 else self.passage.multiplier,)
        first_steps.require_regular_edge(self.model, self.whole, self.time, self.twist, self.rate)
        self.notes = self._notes()

    def _notes(self) -> list[str]:
        if self.rate == oo:
            return [notes.UNREACHABLE]
        if self.rate == 0:
            return [notes.not_rare(self.problem, self.passage, self.is_certain)]
        horizon, minimum = self.problem.horizon, self.over_time.minimum
        return list(notes.rare(self.model, horizon, self.sections, minimum, self.passage))

    @cached_property
    def standard(self) -> Standardised:
        return Standardised(self.model)

    @cached_property
    def over_time(self) -> ExponentOverTime:
        """The rate of crossing at each time. Its `values` plot it."""
        exponent = Exponent(self.model, shape.probability())
        return ExponentOverTime([(section, exponent) for section in self.sections], self.standard)

    def _is_certain(self) -> bool:
        """By the law of the iterated logarithm, a walk outgrows its drift by more than any c·√t."""
        mean = self.model.mean
        if not self.sections or self.sections[-1].high != oo or mean.has(sympy.nan):
            return False
        formula = self.sections[-1].formula
        if mean.is_infinite or formula.is_infinite:
            return bool(formula == -oo or (mean == oo and self.sections[-1].is_straight))
        if self.sections[-1].is_straight:
            return order(self.sections[-1].slope, mean) <= 0
        lead = tendency(sympy.expand_mul((formula - mean * T) / sympy.sqrt(T)), T, oo, -1)
        return lead is not None and lead != oo

    def _typical_time(self) -> Expr | None:
        """When the path t·mean first meets the boundary; ∞ if only its fluctuations do."""
        mean = self.model.mean
        for section in () if mean.has(sympy.nan) else self.sections:
            if mean == oo or section.start == -oo:
                return section.low
            if section.low == 0 and self._starts_at_once(section):
                return ZERO
            if mean == -oo:
                continue
            if section.low != 0 and order(section.start, mean * section.low) <= 0:
                return section.low
            if not section.is_point and (met := self._meeting(section)) is not None:
                return met
        return oo if self.is_certain else None

    def _meeting(self, section: Section) -> Expr | None:
        lead = sympy.expand_mul(section.formula - self.model.mean * T, deep=False)
        if not section.is_straight and span(lead, T, section.low, section.high)[0] > 0:
            return None
        if met := zeros(lead, T, section.low, section.high):
            return met[0]
        ends_below = (
            section.high != oo and order(section.finish, self.model.mean * section.high) <= 0
        )
        return section.high if ends_below else None

    def _starts_at_once(self, section: Section) -> bool:
        """Whether the first steps cross with a probability that does not vanish as n grows."""
        if side := order(section.start, ZERO):
            return side < 0
        return tendency(section.formula / T, T, ZERO, 1) not in (None, oo)

    def _require_light_tail(self) -> None:
        if self.model.domain.high == 0:
            raise HeavyTailError(
                f"{self.model} has a heavy right tail: Λ is infinite for every θ > 0, so there is "
                "no twist and no adjustment coefficient. The walk crosses by one big step, with a "
                "probability that decays more slowly than any exponential. Use a method for heavy "
                'tails (Asmussen and Kroese, 2006), or cap the steps: statistic = "min(x, 100)".'
            )

    @cached_property
    def height(self) -> Expr:
        """Λ(α). At a stationary time it is α·e′, in the form that cancels against the rate."""
        (alpha,), section = self.twist, self.passage.section
        if section is None or not section.is_straight:
            return self.model.cgf_at(alpha)
        return alpha * section.slope

    @cached_property
    def has_saddle_point(self) -> bool | None:
        if self.rate in (0, oo) or self.twist[0] not in self.model.domain:
            return None
        return saddle_point(self.sections, self.passage, self.height)

    @property
    def quickly_judged(self) -> Sequence[str]:
        return ("sequential", "mixture") if self.has_saddle_point else ("mixture",)

    def _known(self, theta: Expr, moment: Expr) -> list[Passage]:
        """On the most likely path, the weight under α is exp(−n · rate) by its very definition."""
        if theta != self.twist[0] or self.rate == 0:
            return []
        passage = self.passage
        return [
            Passage(passage.at, moment * self.rate, passage.level, moment * theta, passage.section)
        ]

    def _height(self, theta: Expr) -> Expr:
        return self.height if theta == self.twist[0] else self.model.cgf_at(theta)

    def sequential_exponent(self, theta: Expr, moment: Expr) -> Exponent:
        form = shape.sequential(theta, self._height(theta), moment - 1)
        return Exponent(self.model, form, self._known(theta, moment))

    def stopped_parts(self, thetas: Sequence[Expr], moment: Expr) -> list[tuple[Section, Exponent]]:
        """The moment's exponent under twists that stop at the crossing: the best one counts."""
        exponents = [self.sequential_exponent(theta, moment) for theta in thetas]
        parts = []
        for section in self.sections:
            gains = [theta * section.formula - T * self._height(theta) for theta in thetas]
            pairs = combinations(gains, 2) if not section.is_point else ()
            cuts = distinct(
                [z for a, b in pairs for z in zeros(a - b, T, section.low, section.high)]
            )
            for low, high in pairwise([section.low, *cuts, section.high]):
                at = {T: low if section.is_point else between(low, high)}
                ranked = ascending(range(len(gains)), key=lambda i: gains[i].xreplace(at))
                parts.append((Section(low, high, section.formula), exponents[ranked[-1]]))
        return parts

    def fixed_parts(
        self, theta: Expr, until: Expr, moment: Expr, low: Expr = ZERO, high: Expr = oo
    ) -> list[tuple[Section, Exponent]]:
        """The moment's exponent between two times, under a twist that ends at `until`."""
        known = self._known(theta, moment) if until == self.time else []
        known = [Passage(t.at, t.value, t.level, t.multiplier) for t in known]
        numbers = theta, self._height(theta), moment - 1, until
        early = Exponent(self.model, shape.early(self.model.cgf_at, *numbers), known)
        late = Exponent(self.model, shape.late(*numbers), known)
        # A crossing just as the twist ends has no time to fall, however heavy the left tail is.
        just = Exponent(self.model, shape.sequential(*numbers[:3]), known)
        chosen = list(within(self.sections, low, high))
        before = within(chosen, ZERO, until)
        return [(s, just if s.is_point and order(s.low, until) == 0 else early) for s in before] + [
            (section, late) for section in within(chosen, until, oo)
        ]

    @property
    def end_state_twists(self) -> list[Point]:
        twists = (passage.multiplier for passage in self.passages)
        return [(theta,) for theta in twists if theta != 0 and theta in self.model.domain]

    def moment_over_time(self, scheme: Scheme, moment: Expr = TWO) -> ExponentOverTime | None:
        """The exponent of a scheme's moment at each time, where it is known."""
        exponent = self.judgement(scheme, moment).exponent
        if isinstance(exponent, ExponentOverTime):
            return exponent
        if not self.sections:
            return None
        if isinstance(scheme, Plain) or self.twist[0] == 0:
            return self.over_time
        if isinstance(scheme, Sequential) and self.has_saddle_point:
            return ExponentOverTime(self.stopped_parts(self.twist, moment), self.standard)
        return None

    def steps(self) -> list[Step]:
        return [*self._path(), *self._lundberg()] if self.rate not in (0, oo) else []

    @property
    def _velocity(self) -> Expr:
        velocity = self.passage.level / self.passage.at
        return shortest_form(sympy.radsimp(velocity)) if velocity.is_algebraic else velocity

    def _path(self) -> Iterator[Step]:
        """Straight to the boundary, and then along the drift."""
        time, mean = _shown(self.passage.at), self.model.mean
        rise = _shown(self._velocity) * T if time != 0 else ZERO
        drift = _shown(self.passage.level - mean * self.passage.at) + _shown(mean) * T
        goes_on = order(time, self.problem.horizon) < 0 and not mean.is_infinite
        path = (
            sympy.Piecewise((rise, time >= T), (drift, True), evaluate=False) if goes_on else rise
        )
        yield Step("path", "Most likely path", drift if time == 0 else path)

    def _lundberg(self) -> Iterator[Step]:
        # Bounded steps reach only part of a line.
        line, first = self.passage.section, self.whole[0]
        is_line = first.low == 0 and first.is_straight
        is_root = is_line and line is not None and line.formula == first.formula
        if is_root:
            yield Step("adjustment_coefficient", "Adjustment coefficient", self.twist[0])
        if self.has_saddle_point and (is_root or self.problem.horizon == oo):
            bound = sympy.exp(-_shown(self.rate) * symbol("n"), evaluate=False)
            label = (
                "Lundberg's bound" if self.model.independent else "Lundberg's bound, up to a factor"
            )
            yield Step("lundberg_bound", label, bound)
        if is_root and isinstance(self.problem, Ruin):
            wait = self.problem.waits.mean_at(-self.twist[0] * self.problem.premium)
            yield Step("claims_to_ruin", "Most likely number of claims, over n", self.passage.at)
            yield Step(
                "time_of_ruin", "Most likely calendar time of ruin, over n", self.passage.at * wait
            )

    def profile(self, size: Size) -> Profile:
        """It is empty where the first steps decide, as Λ says nothing of those."""
        if size.n not in self._profiles:
            parts = [] if self.is_early else self.sections
            self._profiles[size.n] = Profile(self.standard, parts, size.n)
        return self._profiles[size.n]

    def is_impossible(self, size: Size) -> bool:
        """A chain may outrun its fastest cycle by a few steps, so its test is looser."""
        candidates = self.sections if self.model.overshoot(1) == 0 else self.whole
        return all(first > last for first, last in (s.steps(size.n) for s in candidates))

    def default_scheme(self, size: Size) -> Scheme:
        """At a small n, times other than the most likely one may matter: then mix over them."""
        scheme = self.recommended
        if self.is_certain or self.rate == oo or self.profile(size).is_empty:
            return scheme
        if self.rate == 0:
            return TwistMixture() if self.profile(size).best > _RARE else scheme
        if not isinstance(scheme, Twist | Sequential):
            return scheme
        if isinstance(scheme, Sequential) and self.has_saddle_point and len(self.whole) == 1:
            return scheme
        over_time = self.moment_over_time(scheme)
        hidden = over_time is not None and self.profile(size).waste(over_time.values) > _HIDDEN
        return TwistMixture() if hidden else scheme

    def warnings(self, scheme: Scheme, size: Size) -> list[str]:
        if self.rate in (0, oo) or self.time != 0 or self.twist[0] == oo:
            return []
        return ["The walk crosses by one big step, which even the best twist seldom draws."]

    @cached_property
    def separation(self) -> float:  # type: ignore[override]
        """An end or a kink that is nearly as cheap slows the asymptotics, as a minimum does."""
        if self.rate in (0, oo):
            return math.inf
        return self.next_above(self.rate, (passage.value for passage in self.over_time.passages))

    @property
    def period(self) -> int:
        return sample_sizes.period(sample_sizes.wholes(self.model, self.passages)) or 1

    def sample_sizes(self, judgement: Judgement) -> list[Size]:
        exponent = judgement.exponent
        seen = exponent.minimum.minimisers if isinstance(exponent, ExponentOverTime) else ()
        witnesses = [passage for passage in seen if (passage.at,) == judgement.witness]
        numbers = list(sample_sizes.wholes(self.model, [*self.passages, *witnesses]))
        first = max(self.settled(judgement), forgotten(self.model, self.end_state_twists))
        if self.time not in (None, 0, oo):
            first = max(first, 8 / to_float(self.time))  # Steps enough to look like a path.
            if judgement.verdict != Verdict.EFFICIENT and judgement.parameter:
                numbers.append(self.time)  # A fixed twist ends there.
        return sample_sizes.aligned(first, numbers)
