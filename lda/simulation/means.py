"""Experiments on a sample mean, in any dimension: a mixture of twists, or a proposal."""

import math
from collections.abc import Sequence

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.calculus.formulas.curvature import gradient
from lda.errors import InputError, PrecisionError, UnsupportedError
from lda.models.core.increments import Increments, State
from lda.models.laws.vectors import Independent
from lda.models.proposals.vector_ratio import Factor, Scalars, WeightedProduct, log_ratios, spans
from lda.problems.events import Event
from lda.problems.mean import SampleMean
from lda.problems.plans import Drawn, Size, Twists
from lda.simulation.experiment import Experiment, Experiments
from lda.simulation.tally import Tally

LARGEST_N = 10**12
_LARGEST_EXPONENT = 1e12
_MOST_AIMS, _NEIGHBOURS = 8, 64
"""The weight is tried for so many twists of a mixture, at so many sums beside the mean of each."""
_NUDGES = (1e-12, 1e-9, 1e-5)
"""Relative steps from a mean into the region. The longer ones make up for a rounded twist."""


def _count(size: Size) -> int:
    if size.n > LARGEST_N:
        raise InputError(f"n is past the limit of {LARGEST_N:.0e} for simulation. Use analyze.")
    return int(size.n)


def tangent(law: Increments, theta: Sequence[Expr], cgf: Expr, count: int) -> tuple[Array, float]:
    """θ·S − count·Λ as slopes and a constant, for a sum S that is measured in the law's frames."""
    slopes, cgf = law.framed(theta, cgf)
    if abs(constant := to_float(-count * cgf)) > _LARGEST_EXPONENT:
        raise PrecisionError(
            f"The log-weights are past the limit of {_LARGEST_EXPONENT:.0e}, where floats lose "
            "their digits. Use a smaller n, or a less extreme event."
        )
    return slopes, constant


class Sums:
    """Sums of n increments under a mixture of twists, and the density of that mixture."""

    def __init__(self, law: Increments, plan: Twists, count: int) -> None:
        self.count, self.weights = count, np.array(plan.weights)
        thetas, self.steppers = zip(*(law.sum_stepper(t, count) for t in plan.thetas), strict=True)
        self.cost = sum(w * m.cost(count) for w, m in zip(plan.weights, self.steppers, strict=True))
        self.atoms: dict[int, float] = {}
        """For an infinite twist, the one sum that it draws."""
        lines = []
        for i, theta in enumerate(thetas):
            if theta[0].is_infinite:
                side = 1 if theta[0] > 0 else -1
                self.atoms[i] = to_float(count * law.frames[0](law.support.end(side)))
                lines.append((np.zeros(1), to_float(-count * sympy.log(law.support.mass(side)))))
            else:
                lines.append(tangent(law, theta, law.cgf_at(*theta), count))
        self.slopes = np.array([slopes for slopes, _ in lines])
        self.constants = np.array([constant for _, constant in lines]) + np.log(self.weights)

    def draw(self, rng: Generator, size: int) -> tuple[State, State, Array]:
        """First states, last states and sums. They come grouped by twist, which no tally minds."""
        parts = []
        for stepper, share in zip(self.steppers, rng.multinomial(size, self.weights), strict=True):
            if share:
                first = stepper.start(rng, int(share))
                parts.append((first, *stepper.advance(rng, first, self.count)))
        if len(parts) == 1:
            return parts[0]
        first, last, sums = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
        return first, last, sums

    def log_weight(self, first: State, last: State, sums: Array) -> Array:
        """log dP/dQ."""
        terms = self.slopes * sums if len(sums) == 1 else self.slopes @ sums
        terms += self.constants[:, None]
        for row, stepper in zip(terms, self.steppers, strict=True):
            change = stepper.potential(last) - stepper.potential(first)
            if np.ndim(change):
                row += change
        for i, atom in self.atoms.items():
            terms[i, np.abs(sums[0] - atom) > 1e-13 * abs(atom)] = -np.inf
        return -(terms[0] if len(terms) == 1 else log_sum_exp(terms))


def _twisted_mean(law: Increments, theta: Sequence[Expr]) -> list[Expr]:
    if isinstance(law, Independent):
        return [x for part, own in law.split(theta) for x in _twisted_mean(part, own)]
    if law.dimension == 1:
        return [law.mean_at(theta[0])]
    if not any(theta):
        return [law.marginal(i).mean for i in range(law.dimension)]
    at = dict(zip(law.thetas, theta, strict=True))
    return [slope.xreplace(at) for slope in gradient(law.cgf, law.thetas)]


def _beside(law: Increments, index: int, theta: Expr, mean: float) -> Array:
    """Values of one coordinate of a sum that lie next to its mean: on the side of the twist, or on
    both sides if it has none. Each coordinate has its own order, so that they combine in many ways.
    """
    order, support = np.random.default_rng(index), law.marginal(index).support
    sides = order.choice([-1.0, 1.0], _NEIGHBOURS)
    sides = np.copysign(sides, to_float(theta)) if theta != 0 else sides
    if support.discrete and support.atoms and support.atoms.span:
        return np.asarray(sides * (np.floor(sides * mean) + order.integers(3, size=_NEIGHBOURS)))
    return np.asarray(mean + sides * np.resize(_NUDGES, _NEIGHBOURS) * max(abs(mean), 1))


class TwistedSums(Experiment):
    """Sums are drawn by the first plan, and weighted by the likelihood ratio of every plan."""

    def __init__(self, problem: SampleMean, size: Size, *plans: Twists) -> None:
        self.sums = [Sums(problem.law, plan, _count(size)) for plan in plans]
        self.event = Event(problem.region, problem.variables, problem.law, size.n)
        self.cost = self.sums[0].cost
        self.width = problem.law.dimension + max(len(plan.thetas) for plan in plans)
        law, plan = problem.law, plans[0]
        likeliest = np.argsort(plan.weights)[::-1][: _MOST_AIMS * (len(plans) == 1)]
        aims = [plan.thetas[k] for k in likeliest] if law.independent else []
        self.log_heaviest = max((self._at_mean(law, theta) for theta in aims), default=-math.inf)
        """The log-weight of a hit at the very point that a twist aims at."""

    def _at_mean(self, law: Increments, theta: Sequence[Expr]) -> float:
        if not any(theta) or any(part.is_infinite for part in theta):
            return -math.inf
        scheme, means = self.sums[0], _twisted_mean(law, theta)
        pairs = zip(law.frames, means, strict=True)
        centre = [
            to_float(scheme.count * f(x)) if x.is_finite is not False else 0 for f, x in pairs
        ]
        sums = np.array([_beside(law, i, theta[i], centre[i]) for i in range(law.dimension)])
        hits = sums[:, self.event(sums)]
        states = np.zeros(hits.shape[1])
        return float(scheme.log_weight(states, states, hits).max(initial=-math.inf))

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        """An efficient twist can still miss a thin piece of the region, or a rare way into it."""
        if tallies[0].unseen_share < 2 * tallies[0].sample_error:
            return []
        return [
            "Hardly any sample came near the point that the twist aims at, where the weights are "
            "largest. The error bar is widened by what one hit there would add. Use more samples, "
            "or estimate each piece of the region by itself."
        ]

    def __call__(self, rng: Generator, size: int) -> Array:
        first, last, sums = self.sums[0].draw(rng, size)
        hits = np.flatnonzero(self.event(sums))
        paths = [part.take(hits, axis=-1) for part in (first, last, sums)]
        values = np.full(size, -math.inf)
        values[: len(hits)] = sum(scheme.log_weight(*paths) for scheme in self.sums)
        return values


def _factors(plan: Drawn, problem: SampleMean) -> list[Factor]:
    """At an edge of the support, a scalar proposal need not cover the whole law."""
    if problem.law.dimension == 1 and problem.law.independent:
        return [Scalars(*problem.draws(plan.proposal))]
    return problem.factors(plan.proposal)


class ProposedSums(Experiment):
    """Each draw's log(p/q) is summed as one more coordinate."""

    def __init__(self, problem: SampleMean, size: Size, plan: Drawn) -> None:
        self.sampler = WeightedProduct(_factors(plan, problem), problem.law.frames)
        self.count = _count(size)
        self.event = Event(problem.region, problem.variables, problem.law, size.n)
        self.cost = self.sampler.cost(self.count)
        self.width = 4 * problem.law.dimension

    def __call__(self, rng: Generator, size: int) -> Array:
        rows = self.sampler(rng, self.count, size)
        return np.where(self.event(rows[:-2]), log_ratios(rows), -math.inf)


class ProposalMoment(Experiment):
    """The second moment is the mass of the event under p²/q, which a twist of p²/q measures."""

    def __init__(self, problem: SampleMean, size: Size, probe: Drawn, plan: Drawn) -> None:
        assert probe.theta is not None
        parts, law = _factors(probe, problem), problem.law
        samplers, cgf = [], sympy.S.Zero
        for part, span in zip(parts, spans(parts), strict=True):
            power = part.power(sympy.Integer(2))
            if power is None:
                raise UnsupportedError("The second moment is infinite. Choose another proposal.")
            samplers.append(power.sampler(probe.theta[span], law.frames[span]))
            cgf += power.shape.cgf_at(*probe.theta[span]) + power.log_scale
        self.samplers, self.count = samplers, _count(size)
        self.slopes, self.constant = tangent(law, probe.theta, cgf, self.count)
        self.event = Event(problem.region, problem.variables, law, size.n)
        self.cost, self.width = sum(s.cost(self.count) for s in samplers), 2 * law.dimension

    def __call__(self, rng: Generator, size: int) -> Array:
        drawn = [sampler(rng, self.count, size) for sampler in self.samplers]
        sums, ends = np.vstack([rows[:-1] for rows in drawn]), sum(rows[-1] for rows in drawn)
        return np.where(self.event(sums), ends - self.slopes @ sums - self.constant, -math.inf)


EXPERIMENTS: Experiments = {Twists: TwistedSums, Drawn: ProposedSums}
SECOND_MOMENTS: Experiments = {Twists: TwistedSums, Drawn: ProposalMoment}
