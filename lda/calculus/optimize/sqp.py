"""A local minimum of a branch, by sequential quadratic programming in the metric of K.

Steps are measured by the Hessian of K at the current point, so units and scales do not matter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lda.calculus.arithmetic.floats import Array, Mask
from lda.calculus.optimize.branch import Branch, Iterate, LocalModel

_MOST_STEPS = 150
_MOST_JETS = {False: 400, True: 30}
"""How often one run may evaluate K in Arb, by whether K is an integral that floats mostly do."""
_PATIENCE = 15
"""A run gives up if so many steps bring it no nearer to a feasible point."""
_MOST_INFEASIBLE_STEPS = 12
_MOST_SADDLES = 3
_UNBOUNDED_FALL = {False: 1e8, True: 1e3}
"""A fall by this factor counts as unbounded. Integrals and sums are too slow to follow further."""
_FARTHEST = 1e9
"""Beyond this x, floats no longer resolve the objective."""
_ROUNDING, _NOISE, _CONVERGED = 1e-13, 1e-9, 1e-7
"""Relative lengths of a step: lost in rounding; noise, if it no longer halves; and short enough."""
_POSITIVE = 0.1
"""A Hessian whose eigenvalues all exceed this is used as it is."""
_SLACK = 1e100
"""A constraint above this is about to overflow. It plainly holds, so it counts as a constant."""
FLAT = 1e-6
"""A curvature below this, relative to that of K*, cannot be told from none."""


def _least_squares(system: Array) -> tuple[Array, float]:
    """The weights ≥ 0 that bring the columns nearest to the last axis, and the distance left."""
    target = np.eye(len(system))[-1]
    weights, first = np.zeros(system.shape[1]), int(system[-1].argmax())
    weights[first] = system[-1, first] / (system[:, first] @ system[:, first])
    missed = target - system @ weights
    if (np.delete(missed @ system, first) <= 0).all():  # That saves half a second of imports.
        return weights, float(np.linalg.norm(missed))
    from scipy.optimize import nnls

    weights, distance = nnls(system, target, maxiter=30 * system.shape[1] + 50)
    return weights, distance


def quadratic_program(
    hessian: Array, slope: Array, normals: Array, margins: Array
) -> tuple[Array, Array] | None:
    """Minimise z·B·z/2 + c·z where A·z + g ≥ 0: z and the multipliers, or None if no z fits.

    This is Lawson and Hanson's reduction to non-negative least squares.
    """
    root = np.linalg.inv(np.linalg.cholesky(hessian))
    centre, rows = -root @ slope, normals @ root.T
    norms = np.linalg.norm(rows, axis=1) + 1e-300
    needed = np.clip((-margins - rows @ centre) / norms, -1e150, 1e150)
    scale = needed.max(initial=0)
    if scale <= 0:
        return root.T @ centre, np.zeros(len(margins))
    system = np.vstack([rows.T / norms, np.maximum(needed / scale, -1e6)])
    if not np.isfinite(system).all():
        return None
    try:
        weights, distance = _least_squares(system)
    except RuntimeError:
        return None
    if distance < 1e-7:
        return None
    multipliers = weights / distance**2 * scale / norms
    step = centre + rows.T @ multipliers
    active = weights > 0
    step += np.linalg.lstsq(rows[active], -(rows @ step + margins)[active])[0]
    return root.T @ step, multipliers


class QuadraticModel:
    """The branch around one point, in coordinates where the Hessian of K* is the identity."""

    def __init__(self, branch: Branch, state: Iterate) -> None:
        self.branch, self.state = branch, state
        self.margins, self.gradients, self._hessians = branch.jets(state.x)
        for k in np.flatnonzero(self.margins > _SLACK).tolist():
            self.margins[k], self.gradients[k] = _SLACK, 0
            self._hessians.pop(k, None)
        self.violation = np.maximum(-self.margins, 0)
        parts = self.margins, self.gradients, *self._hessians.values()
        self.defined = all(np.isfinite(part).all() for part in parts)

    @cached_property
    def _objective(self) -> LocalModel:
        return self.branch.local_model(self.state)

    @property
    def slope(self) -> Array:
        return self._objective.slope

    @cached_property
    def normals(self) -> Array:
        return self.gradients[:, self.branch.free] @ self._objective.to_x

    @cached_property
    def distances(self) -> Array:
        """How far inside each constraint the point lies."""
        with np.errstate(over="ignore"):
            return np.asarray(self.margins / (np.linalg.norm(self.normals, axis=1) + 1e-300))

    @cached_property
    def scale(self) -> float:
        """The length against which steps count as small."""
        slope = float(np.linalg.norm(self.slope))
        # Near the edge of the domain of K, θ is very long in this metric, yet each step matters.
        most = 1e3 * (1 + slope + math.sqrt(abs(self.state.value) + abs(self.branch.level)))
        return min(slope + self._objective.theta_length, most) + 1e-150

    def curvature(self, multipliers: Array) -> Array:
        """The Hessian of the Lagrangian."""
        frame, total = self._objective.to_x, self._objective.hessian.copy()
        for k, hessian in self._hessians.items():
            total -= multipliers[k] * frame.T @ hessian[self.branch.square] @ frame
        return total

    def step(self, multipliers: Array) -> tuple[Array, Array] | None:
        """The step and its multipliers, with the Hessian made positive definite if need be."""
        hessian, slope = self.curvature(multipliers), self.slope
        if not np.abs(hessian).max() < 1e13:  # The multipliers of a constraint with no gradient.
            hessian = np.eye(len(slope))
        if np.linalg.eigvalsh(hessian)[0] < _POSITIVE:
            active = (multipliers > 0) & np.isfinite(self.distances)
            units = self.normals[active]
            units = units / (np.linalg.norm(units, axis=1)[:, None] + 1e-300)
            across = np.linalg.pinv(units, 1e-9) @ units
            along = np.eye(len(slope)) - across
            sizes, axes = np.linalg.eigh(along @ hessian @ along + across)
            floor = max(
                np.linalg.norm(along @ slope) / (self.scale + np.abs(self.distances[active]).sum()),
                1e-5,
            )
            sizes = np.abs(sizes).clip(max(floor, 1e-13 * np.abs(sizes).max()))
            hessian = (axes * sizes) @ axes.T
        return quadratic_program(hessian, slope, self.normals, self.margins)

    def relaxed_step(self) -> tuple[Array, Array]:
        """Where the linearised constraints contradict each other, come as near as they allow."""
        violated = self.margins < 0
        norms = np.linalg.norm(self.normals[violated], axis=1) + 1e-300
        step = np.linalg.lstsq(
            self.normals[violated] / norms[:, None], -self.distances[violated], 1e-4
        )[0]
        multipliers = np.zeros(len(violated))
        multipliers[violated] = 10 * (self.scale + np.linalg.norm(step)) / norms
        return step, multipliers

    def moved(self, step: Array) -> QuadraticModel | None:
        theta = self.state.theta.copy()
        theta[self.branch.free] += self._objective.to_theta @ step
        state = self.branch.state(theta)
        model = None if state is None else QuadraticModel(self.branch, state)
        return model if model is not None and model.defined else None

    def merit(self, penalties: Array) -> float:
        return self.state.value + float(penalties @ self.violation)

    def line_search(self, step: Array, penalties: Array, active: Mask) -> QuadraticModel | None:
        """Backtrack until the ℓ₁ merit function falls, trying a second-order correction too."""
        here = self.merit(penalties)
        enough = here + 1e-14 * (abs(here) + self.scale**2 + abs(self.branch.level))
        largest = np.abs(self._objective.to_theta @ step).max()
        bounded = not self.branch.conjugate.function.is_quadratic
        length = min(1, (4 + 2 * np.abs(self.state.theta).max()) / largest) if bounded else 1.0
        for attempt in range(40):
            trial = self.moved(length * step)
            if trial is not None and trial.merit(penalties) <= enough:
                return trial
            if trial is not None and attempt < 4 and active.any():
                wanted = (1 - length) * self.margins - trial.margins
                correction = np.linalg.lstsq(self.normals[active], wanted[active])[0]
                small = np.linalg.norm(correction) < length * np.linalg.norm(step)
                trial = self.moved(length * step + correction) if small else None
                if trial is not None and trial.merit(penalties) <= enough:
                    return trial
            length /= 2 if attempt < 8 else 8
        return None

    def least_curvature(self, multipliers: Array) -> tuple[float, Array]:
        """The least curvature of the Lagrangian along the active constraints, and its direction."""
        units = self.normals[multipliers > 0]
        tangents = np.linalg.svd(units)[2][len(units) :] if len(units) else np.eye(len(self.slope))
        if not len(tangents):
            return math.inf, np.zeros(len(self.slope))
        sizes, axes = np.linalg.eigh(tangents @ self.curvature(multipliers) @ tangents.T)
        return float(sizes[0]), tangents.T @ axes[:, 0]


@dataclass(frozen=True, eq=False)
class FloatMinimum:
    """A local minimum in floats. With the value −∞, a point where the objective is unbounded."""

    branch: Branch
    state: Iterate
    value: float
    multipliers: Array
    curvature: float = math.inf
    """The least curvature along the boundary, against that of K*: near 0 on a continuum."""
    converged: bool = True
    """Whether the conditions of Karush, Kuhn and Tucker hold, to the precision of floats."""
    drift: float = 0.0
    """If not, how much the value was still moving."""

    @property
    def non_steep(self) -> list[int]:
        """The coordinates in which no θ has this x as its gradient, because K is not steep."""
        theta = self.state.theta
        return list(np.flatnonzero(np.abs(theta - self.branch.conjugate.clipped(theta)) > 1e-11))

    @property
    def is_regular(self) -> bool:
        """Whether it has converged with multipliers that no vanishing gradient has blown up."""
        size = 1 + float(np.abs(self.state.theta).max())
        return self.converged and bool(self.multipliers.max(initial=0) < size / FLAT**0.5)

    def distance(self, other: FloatMinimum) -> float:
        """Their distance in the metric of K, relative to their distance from θ = 0."""
        a, b = self.state, other.state
        if self.branch.piece.pinned != other.branch.piece.pinned:
            return math.inf
        own = slice(len(a.hessian))  # A divisor is no coordinate of K.
        apart = abs((a.theta - b.theta)[own] @ (a.x - b.x)[own])
        size = min(
            abs(s.theta[own] @ s.hessian @ s.theta[own]) + abs(s.value * s.divisor) for s in (a, b)
        )
        return math.sqrt(apart / (size + 1e-300))


def _finished(model: QuadraticModel, multipliers: Array, converged: bool) -> FloatMinimum:
    branch, state = model.branch, model.state
    pull = multipliers * np.linalg.norm(model.normals, axis=1)
    multipliers = np.where(pull > _ROUNDING * model.scale, multipliers, 0)
    clipped = branch.conjugate.clipped(state.theta)
    value = state.value
    if (clipped != state.theta).any() and (jet := branch.conjugate.jet(clipped)) is not None:
        value = float((clipped + branch.slopes) @ state.x) - jet[0] + branch.level
        held = np.abs(multipliers @ model.gradients)
        # If only the quadratic penalty holds θ against the tilt, the objective is unbounded.
        pushed = (np.abs(state.theta - clipped) > np.where(held < 1e-9, 1e-5, 1e-2)) & (
            branch.slopes != 0
        )
        value = -math.inf if pushed.any() else value
    return FloatMinimum(
        branch, state, value, multipliers, model.least_curvature(multipliers)[0], converged
    )


def minimise(branch: Branch, theta: Array, least_penalty: float = 0.0) -> FloatMinimum | None:
    """The local minimum that is reached from a start, or None if no feasible point is.

    A high penalty on violations keeps the steps inside a narrow part of the branch.
    """
    state = branch.state(theta)
    if state is None or not (model := QuadraticModel(branch, state)).defined:
        return None
    if not branch.free or not len(model.slope):
        feasible = not model.violation.any()
        return FloatMinimum(branch, state, state.value, 0 * model.margins) if feasible else None
    multipliers, penalties = np.zeros((2, len(branch.constraints)))
    floor = -_UNBOUNDED_FALL[branch.conjugate.numeric] * (
        1 + abs(state.value) + abs(branch.level) + model.scale**2
    )
    infeasible_steps = saddles = 0
    length, drift = math.inf, 0.0
    violations: list[float] = []
    conjugate = branch.conjugate
    most_work = conjugate.function.work + _MOST_JETS[conjugate.numeric and not conjugate.slow]
    for _ in range(_MOST_STEPS):
        close = model.distances.min(initial=0) >= -0.01 * min(model.scale, 1)
        violations.append(0.0 if close else float(model.violation.sum()))
        if min(violations[-_PATIENCE:]) > 0.9 * min(violations[:-_PATIENCE], default=math.inf) > 0:
            return None
        solved = model.step(multipliers)
        infeasible_steps += solved is None
        step, estimates = solved or model.relaxed_step()
        multipliers = estimates if solved else 0 * estimates
        length, previous = float(np.linalg.norm(step)), length
        if infeasible_steps > _MOST_INFEASIBLE_STEPS or not math.isfinite(length + estimates.sum()):
            return None
        stalled = length > previous / 2 and length < _NOISE * model.scale
        if solved and (length <= _ROUNDING * model.scale or stalled) and _feasible(model):
            curvature, direction = model.least_curvature(multipliers)
            if curvature > -FLAT or saddles == _MOST_SADDLES:
                return _finished(model, multipliers, curvature > -FLAT)
            saddles += 1
            model = model.moved(model.scale * direction / (8 * saddles)) or model
            continue
        penalties = np.maximum(1.5 * estimates, (penalties + 1.5 * estimates) / 2).clip(
            least_penalty
        )
        trial = model.line_search(step, penalties, estimates > 0) if length else None
        if trial is None:
            break
        before, model, drift = model.state, trial, trial.state.value - model.state.value
        if not branch.bounded and _is_unbounded(before, model.state, floor):
            inside = _restored(model, 6 if conjugate.numeric else 40)
            if inside is not None and _is_unbounded(before, inside.state, floor):
                return FloatMinimum(branch, inside.state, -math.inf, multipliers, converged=False)
        if _at_domain_edge(model) or conjugate.function.work > most_work:
            break
    # A value that is still rising is on its way to an edge of the domain where K* is infinite.
    if not _feasible(model) or drift > 1e-3 * min(1, abs(model.state.value)):
        return None
    converged = length < _CONVERGED * model.scale and not _at_domain_edge(model)
    return replace(_finished(model, multipliers, converged), drift=0 if converged else abs(drift))


def _is_unbounded(before: Iterate, after: Iterate, floor: float) -> bool:
    """Whether it is below the floor, or still falling like a logarithm where floats give out."""
    far = np.abs(after.x).max() > max(_FARTHEST, np.abs(before.x).max())
    return after.value < floor or (far and after.value < before.value - 0.01)


def _feasible(model: QuadraticModel) -> bool:
    """Whether the constraints hold up to rounding, which is judged for each coordinate."""
    near = model.violation <= 1e-12 * np.abs(model.gradients) @ (0.01 + np.abs(model.state.x))
    return bool(np.all(near | (model.distances > -1e-8 * min(model.scale, 1e3))))


def _restored(model: QuadraticModel | None, steps: int) -> QuadraticModel | None:
    """A feasible point close by, since SQP follows a curved boundary from outside."""
    for _ in range(steps):
        if model is None or _feasible(model):
            return model
        model = model.moved(1.01 * model.relaxed_step()[0])
    return None


def _at_domain_edge(model: QuadraticModel) -> bool:
    """Whether θ is running off to infinity while x stands still, at the edge of the domain."""
    if model.branch.conjugate.function.is_quadratic:
        return False
    sizes = np.linalg.eigvalsh(model.state.hessian[model.branch.cgf_square])
    theta = np.abs(model.state.theta[model.branch.free]).max()
    return bool((theta > 10 and sizes[0] * theta**2 < 1e-10) or theta > 1e13)
