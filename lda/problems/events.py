"""Whether sums lie in an event, with ties at atoms decided exactly."""

from collections.abc import Sequence

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction
from lda.calculus.arithmetic.constants import longest_bits
from lda.calculus.arithmetic.floats import Array, FloatFunction, Mask
from lda.calculus.arithmetic.tape import excess
from lda.models.core.increments import Increments

_NEAR = 1e-11


def _relations(condition: Expr) -> list[Expr]:
    if condition.is_Relational:
        return [condition]
    return list(dict.fromkeys(r for part in condition.args for r in _relations(part)))


class Event:
    """A condition on the mean of `count` increments, tested on their sums in the law's frames.

    In floats 0.07 · 100 exceeds 7. But atoms are whole numbers in a frame, so a sum that floats
    cannot tell from the threshold is tested again in ball arithmetic. Where the atoms share no
    lattice, such a sum counts as a tie.
    """

    def __init__(
        self, condition: Expr, variables: Sequence[Expr], law: Increments, count: Expr
    ) -> None:
        sums = [sympy.Dummy(real=True) for _ in variables]
        frames = law.frames
        means = {
            x: f.origin + f.unit * z / count
            for x, f, z in zip(variables, frames, sums, strict=True)
        }
        relations = _relations(condition)
        margins = [excess(relation)[0].xreplace(means) for relation in relations]
        if any(frame.is_far for frame in frames):
            margins = [sympy.expand(g) if g.is_polynomial(*sums) else g for g in margins]
        signs = [sympy.Dummy(real=True) for _ in relations]
        tests = {r: sympy.Rel(s, 0, excess(r)[1]) for r, s in zip(relations, signs, strict=True)}
        self._margins = FloatFunction(margins, sums)
        self._logic = FloatFunction([condition.xreplace(tests)], signs or sums)
        atoms = [marginal.support.atoms for marginal in law.marginals]
        self._has_atoms = any(atoms)
        self._on_lattice = all(lattice.span is not None for lattice in atoms if lattice)
        if self._has_atoms:
            sizes = [
                sympy.Add(*(sympy.Abs(t, evaluate=False) for t in sympy.Add.make_args(g)))
                for g in margins
            ]
            self._sizes = FloatFunction(sizes, sums)
            self._exact = [BallFunction([margin], sums) for margin in margins]
            self._bits = 256 + 4 * longest_bits(sympy.Tuple(*margins))

    def __call__(self, sums: Array) -> Mask:
        margins = self._margins(sums)
        if self._has_atoms:
            few = sums[:, :64]
            for i, (usual, size) in enumerate(
                zip(self._margins(few), self._sizes(few), strict=True)
            ):
                scale = np.abs(np.concatenate([usual, size / 1000]))
                near = np.flatnonzero(
                    np.abs(margins[i]) <= _NEAR * scale[np.isfinite(scale)].max(initial=0)
                )
                if len(near):
                    margins[i] = margins[i].copy()
                    margins[i][near] = self._signs(i, sums[:, near]) if self._on_lattice else 0
        return np.asarray(self._logic(margins or sums)[0], dtype=bool)

    def _signs(self, index: int, sums: Array) -> Array:
        """The exact sign of one margin, worked out once for each distinct sum."""
        if (sums == sums[:, :1]).all():
            return np.full(sums.shape[1], self._sign(index, sums[:, 0]))
        distinct, owner = np.unique(sums, axis=1, return_inverse=True)
        return np.array([self._sign(index, point) for point in distinct.T])[owner.ravel()]

    def _sign(self, index: int, point: Array) -> float:
        (margin,) = self._exact[index]([arb(z) for z in point.tolist()], self._bits)
        return float(int(margin > 0) - int(margin < 0)) if margin.is_finite() else np.nan
