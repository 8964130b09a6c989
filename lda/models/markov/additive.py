"""Increments that depend on a finite Markov chain (Sadowsky and Bucklew 1989, section 4)."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, is_finite, to_float, to_rational
from lda.calculus.arithmetic.floats import Array, Mask
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.formulas.parser import as_list, parse
from lda.calculus.formulas.printing import notation
from lda.calculus.integration.piece import X
from lda.calculus.spectral.eigenvectors import log_stationary
from lda.errors import InputError, UnsupportedError
from lda.models.core.dependent import Dependent
from lda.models.core.increments import EndStateCorrection, Quantity, SumStepper
from lda.models.core.law import Law
from lda.models.core.model import IN_FULL
from lda.models.laws.discrete import Proportions
from lda.models.markov.chain import (
    LARGEST_EXACT,
    Chain,
    Table,
    as_rows,
    distribution,
    is_listed,
    transition_matrix,
)
from lda.models.markov.cycles import cycle_lattice
from lda.models.markov.end_state_correction import WIDE, EndStates, correction_for
from lda.models.markov.h_transform import LAST_STEPS, HTransform
from lda.models.markov.kernel import AdditiveKernel
from lda.models.markov.rewards import Rewards, by_transition, increment_table
from lda.models.markov.stepping import ChainStepper
from lda.models.variates.sampling import Frames

_LONGEST_SHOWN = 1500
_LARGEST_SHOWN = 12
_SLOW = 16
"""From this relaxation time on, a chain is slow to forget its start."""


class Markov(AdditiveKernel, Dependent):
    """A chain begins in `start`, moves, and adds the increment of the state that it enters.

    Each increment is a number, a vector or a law, and a square matrix of them gives one for each
    transition. `start` is a state, counted from 0, or a distribution; by default stationary.
    Without increments it can only be a proposal, which takes those of its problem.

    >>> source = Markov([[0.9, 0.1], [0.4, 0.6]], increments=[0, 1])
    >>> source.mean, source.variance
    (1/5, 12/25)
    """

    def __init__(self, transition: object, increments: object = None, start: object = None) -> None:
        self.transition = transition_matrix(self, transition)
        self.size = len(self.transition)
        self.chain = Chain.of(self.transition)
        self.period = self.chain.graph.period
        self._arguments["transition"] = self.transition
        self.increments: Any = None
        if increments is not None:
            self.increments = increment_table(self, increments, self.size)
            self._arguments["increments"] = self.increments
            self.dimension = self.rewards.dimension
        self.start = self._checked_start(start)
        if self.start is not None:
            self._arguments["start"] = self.start

    @cached_property
    def rewards(self) -> Rewards:
        return Rewards.of(self.increments, self.chain.graph)

    def _checked_start(self, start: Any) -> Any:
        start = as_rows(self, parse(start) if isinstance(start, str) else start)
        if start is None or str(start) == "stationary":
            return None
        if is_listed(start):
            return distribution(self, "start", start, self.size)
        state = self._number("start", start)
        if not variables(state) and not (state.is_Integer and 0 <= state < self.size):
            raise InputError(
                f"Markov needs start to be a state from 0 to {self.size - 1}, or a list of their "
                f"probabilities, but got {notation(state)}."
            )
        return state

    def _with(self, write: Callable[[Table], str]) -> str:
        return f"Markov({', '.join(f'{k}={write(v)}' for k, v in self._arguments.items())})"

    def __repr__(self) -> str:
        return self._with(_in_full) if IN_FULL.get() else self._text

    @cached_property
    def _text(self) -> str:
        return self._with(_abbreviated)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Markov) or self._arguments.keys() != other._arguments.keys():
            return False
        pairs = ((value, other._arguments[name]) for name, value in self._arguments.items())
        return all(a == b if type(a) is type(b) is list else np.array_equal(a, b) for a, b in pairs)

    def __hash__(self) -> int:
        return hash((type(self), self.size))

    def _cgf(self) -> Expr:
        if self.dimension == 1 and self._constant_mean is not None:
            return self._constant_mean * self.thetas[0]
        return self.spectrum.cgf

    @cached_property
    def _constant_mean(self) -> Expr | None:
        return None if self.symbols else super()._constant_mean

    def _twist_formula(self) -> Expr | None:
        found = self.spectrum.two_state_twist(X)
        return None if found is None else found[0]

    def _solve_twist(self, x: Expr) -> Expr:
        found = super()._solve_twist(x)
        neater = None if found.is_infinite or found == 0 else self.spectrum.two_state_twist(x)
        if neater is None:
            return found
        self.spectrum.known[neater[:1]] = neater[1]
        return neater[0]

    def cgf_at(self, *theta: Expr) -> Expr:
        known = self.spectrum.known
        return known[theta] if theta in known else super().cgf_at(*theta)

    @cached_property
    def initial(self) -> Array:
        """The probability of each state at time 0."""
        self.require_values()
        if self.start is None:
            return self.chain.stationary
        if isinstance(self.start, Expr):
            return np.eye(1, self.size, int(self.start)).ravel()
        is_array = isinstance(self.start, np.ndarray)
        return self.start if is_array else np.array(list(map(to_float, self.start)))

    @property
    def starts(self) -> Mask:
        if isinstance(self.start, Expr):
            return np.isin(np.arange(self.size), int(to_rational(self.start)))
        return np.full(self.size, True) if self.start is None else np.array(self.start) != 0

    def overshoot(self, side: int) -> Expr:
        return self._ends[side].overshoot(self.starts)

    def highest_lead(self, slope: Expr) -> Expr | None:
        return self._ends[1].highest_lead(self.starts, slope) if self.chain.is_exact else None

    def period_at(self, x: Expr) -> int | None:
        atoms = self.support.atoms
        lattice = atoms and cycle_lattice(self.chain.graph, self.rewards, atoms)
        periods = lattice and lattice.period(self.period * x)
        return self.period * periods if periods else self.period if self.period > 1 else None

    def relaxation_time(self, theta: Sequence[Expr]) -> float:
        """The relaxation time. A periodic chain has `period` eigenvalues of modulus 1."""
        moves = self.spectrum.floats(self.drawable(theta, 100))[0]
        moduli = np.sort(np.abs(np.linalg.eigvals(self.chain.graph.matrix(moves))))
        return 1 / max(1 - float(moduli[: -self.period].max(initial=0)), 1e-12)

    @cached_property
    def _end_states(self) -> Callable[..., EndStates]:
        @cache
        def under(*theta: Expr) -> EndStates:
            moves, logs = self.spectrum.floats(theta)
            visits = log_stationary(self.chain.graph, np.maximum(moves, 1e-300))
            with np.errstate(divide="ignore"):
                return EndStates(np.log(self.initial), visits, logs, logs)

        return under

    def _needs_correction(self, theta: Sequence[Expr]) -> bool:
        return self._end_states(*theta).width > WIDE

    def _log_end_moment(self, theta: Sequence[Expr], power: int) -> float:
        ends = self._end_states(*theta)
        if power > 1 and self._needs_correction(theta):
            ends = HTransform(self.stepper(theta, self.frames), LAST_STEPS, True).end_states(
                ends.visits
            )
        return ends.log_moment(power)

    def cautions(self, theta: Sequence[Expr]) -> list[str]:
        notes = (note for law in self.rewards.laws for note in law.cautions(theta))
        return [*dict.fromkeys(notes), *super().cautions(theta)]

    def _end_cautions(self, theta: Sequence[Expr]) -> list[str]:
        if found := super()._end_cautions(theta):
            return found
        if (
            np.ptp(self._end_states(*theta).last) <= WIDE
            or (steps := self.relaxation_time(theta)) < _SLOW
        ):
            return []
        return [
            f"The twisted chain takes about {steps:,.0f} steps to forget its start. Unless a path "
            "is several times that long, an estimate may be low and its error bar too short."
        ]

    def remarks(self) -> list[str]:
        notes = []
        if not self.chain.is_exact:
            origin = [arb(0)] * self.dimension
            error = float(self.spectrum.kernel.enclose((0,) * self.dimension, origin, 53).rad())
            notes.append(
                f"A chain of more than {LARGEST_EXACT} states is solved in floating point: about "
                f"{int(-math.log10(error))} decimal digits of Λ hold near θ = 0, and fewer of "
                "its derivatives. Each result shows only the digits that hold."
            )
        if self.period > 1:
            notes.append(
                f"The chain has period {self.period}. That does not affect the rate, but the "
                f"probability may oscillate with n modulo {self.period}."
            )
        return notes

    def twisted_quantities(self, theta: Sequence[Expr]) -> list[Quantity]:
        if not is_finite(*theta):
            return []
        theta = self._twist(theta)
        if self.size > _LARGEST_SHOWN:
            text = f"{self.size} states: call twisted(theta) or eigenvector(theta) on the chain"
            return [("twisted_chain", "twisted chain", text)]
        return [
            *self.spectrum.equations(),
            ("eigenvector", "right eigenvector r", self.eigenvector(theta)),
            ("twisted_chain", "twisted transition matrix", self.spectrum.transitions(theta)),
        ]

    def _twist(self, theta: object) -> tuple[Expr, ...]:
        point = self._finite_twist(theta)
        if (self.symbols or any(map(variables, point))) and self.spectrum.formula is None:
            raise UnsupportedError(
                "This chain's Perron root has no closed form, so give θ and each parameter a value."
            )
        return point

    def eigenvector(self, theta: object) -> tuple[Expr, ...]:
        """The right Perron vector r of the matrix Pᵢⱼ · E exp(θ·increment), with r₀ = 1.

        >>> Markov([[0.5, 0.5], [1, 0]], increments=[0, 1]).eigenvector("log(6)")
        (1, 1/2)
        """
        return self.spectrum.eigenvector(self._twist(theta))

    def twisted(self, theta: object) -> Markov:
        """The chain Pᵢⱼ · E exp(θ·increment − Λ) · rⱼ/rᵢ, with twisted laws and the same `start`.

        >>> Markov([[0.5, 0.5], [1, 0]], increments=[0, 1]).twisted("log(6)")
        Markov(transition=[[0.25, 0.75], [1, 0]], increments=[0, 1])
        """
        point = self._twist(theta)
        if self.chain.is_exact:
            rows: Any = [Proportions(row) for row in self.spectrum.transitions(point)]
        else:
            rows = self.chain.graph.matrix(self.spectrum.floats(point)[0])
        used = self.rewards.laws

        def twist(entry: Any) -> Any:
            if isinstance(entry, list):
                return [twist(item) for item in entry]
            return entry.twisted(point) if isinstance(entry, Law) and entry in used else entry

        return Markov(rows, twist(self.increments), self.start)

    def map(self, statistic: object) -> Markov:
        """The same chain, with a formula in x, or a list of them, applied to each increment.

        >>> Markov([[0.5, 0.5], [1, 0]], increments=[2, 3]).map("x**2")
        Markov(transition=[[0.5, 0.5], [1, 0]], increments=[4, 9])
        """
        if self.dimension > 1:
            raise InputError("A statistic is a formula in x, so it needs scalar increments.")
        graph = self.chain.graph
        images = self.rewards.mapped(statistic)[self.rewards.labels]
        # A vector for each state would read as a square table if the sizes matched.
        if by_transition(self.increments) or len(as_list(statistic)) == self.size > 1:
            table = graph.matrix(images)
        else:
            table = images[np.unique(graph.targets, return_index=True)[1]]
        return Markov(self.transition, table.tolist(), self.start)._record(*self.sources)

    def _marginal(self, index: int) -> Markov:
        table = self.increments
        if isinstance(table, np.ndarray):
            part: Table = table[..., index]
        elif by_transition(table):
            part = [[_coordinate(entry, index) for entry in row] for row in table]
        else:
            part = [_coordinate(entry, index) for entry in table]
        return Markov(self.transition, part, self.start)

    def sum_stepper(self, theta: Sequence[Expr], count: int) -> tuple[Sequence[Expr], SumStepper]:
        twist = self.drawable(theta, count)
        active = theta[0].is_infinite or self._needs_correction(theta)
        return twist, HTransform(self.stepper(twist, self.frames), count, active)

    def end_state_correction(
        self, thetas: Sequence[Sequence[Expr]], span: float
    ) -> EndStateCorrection:
        return correction_for(self.initial, [self._end_states(*t) for t in thetas if any(t)], span)

    def stepper(self, theta: Sequence[Expr], frames: Frames) -> ChainStepper:
        point = self._twist(theta)
        samplers = [law.twisted(point).sampler(frames) for law in self.rewards.laws]
        moves, potential = self.spectrum.floats(point)
        constants = self.rewards.in_frames(frames)
        labels = self.rewards.labels
        return ChainStepper(
            self.chain.graph, moves, potential, self.initial, labels, constants, samplers
        )


def _coordinate(entry: Any, index: int) -> Any:
    """A transition that never happens may carry a plain 0."""
    if isinstance(entry, list):
        return entry[index] if index < len(entry) else ZERO
    return entry.marginal(index) if isinstance(entry, Law) else entry


def _in_full(value: Table) -> str:
    return str(value.tolist()) if isinstance(value, np.ndarray) else notation(value)


def _abbreviated(value: Table) -> str:
    """A long table becomes its size and a fingerprint, which tells two such tables apart."""
    large = isinstance(value, np.ndarray) and value.size > _LONGEST_SHOWN / 5
    if not large and len(text := _in_full(value)) <= _LONGEST_SHOWN:
        return text
    digest = hashlib.sha256(np.asarray(value).tobytes() if large else text.encode()).hexdigest()[:8]
    shape = f"{len(value)}×{len(value)} matrix" if by_transition(value) else f"{len(value)} entries"
    return f"<{shape}, sha256 {digest}>"
