"""Whether a scan stops, with ties at atoms decided exactly."""

from functools import lru_cache

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction, Mask
from lda.calculus.arithmetic.tape import excess
from lda.problems.scan import Scan

_NEAR = 1e-10
_SLACK = sympy.Rational(1, 10**13)
_BITS = 512


def _with_settled_jumps(g: Expr) -> Expr:
    """The same function, but a mean that rounds to either side of a jump counts as on it."""
    if not g.args:
        return g
    if g.is_Relational:
        margin, kind = excess(g)
        slack = _SLACK * sum(sympy.Abs(term) for term in sympy.Add.make_args(margin))
        margin = _with_settled_jumps(margin)
        if kind in ("==", "!="):
            return sympy.Rel(abs(margin) - slack, 0, "<=" if kind == "==" else ">", evaluate=False)
        return sympy.Rel(margin + (slack if kind == ">=" else -slack), 0, kind, evaluate=False)
    arguments = [_with_settled_jumps(argument) for argument in g.args]
    if isinstance(g, sympy.floor | sympy.ceiling):
        towards = 1 if isinstance(g, sympy.floor) else -1
        return g.func(arguments[0] + towards * _SLACK * (1 + abs(arguments[0])))
    if isinstance(g, sympy.sign):
        above, below = (_with_settled_jumps(side * g.args[0] > 0) for side in (1, -1))
        return sympy.Piecewise((1, above), (-1, below), (0, True))
    return g.func(*arguments)


class ScanRule:
    """k · g(Sₖ/k) ≥ n, for sums (coordinate, step, path) in the law's frames."""

    def __init__(self, problem: Scan, n: Expr) -> None:
        law, step = problem.law, sympy.Dummy(positive=True)
        framed = [sympy.Dummy(real=True) for _ in problem.variables]
        atoms = [marginal.support.atoms for marginal in law.marginals]
        self._has_atoms = any(atoms)
        self._on_lattice = all(lattice.span is not None for lattice in atoms if lattice)
        g = _with_settled_jumps(problem.continued) if self._has_atoms else problem.continued
        pairs = zip(problem.variables, law.frames, framed, strict=True)
        g = g.xreplace({x: frame.origin + frame.unit * z for x, frame, z in pairs})
        if any(frame.is_far for frame in law.frames):
            g = sympy.expand(g) if g.is_polynomial(*framed) else g
        self._g, self._n = FloatFunction([g], framed), to_float(n)
        margin = step * g.xreplace({z: z / step for z in framed}) - n
        self._margin = BallFunction([margin], [step, *framed])
        self._reaches = lru_cache(maxsize=1 << 14)(self._exactly)

    def _exactly(self, *point: float) -> bool:
        (margin,) = self._margin(list(map(arb, point)), _BITS)
        return not margin < 0

    def __call__(self, first: int, sums: Array) -> Mask:
        steps = np.arange(first, first + sums.shape[1], dtype=float)[:, None]
        (values,), needed = self._g(sums / steps), self._n / steps
        if not self._has_atoms:
            return values >= needed
        reached = values >= needed * (1 - _NEAR)
        doubtful = reached & (values <= needed * (1 + _NEAR))
        if self._on_lattice and doubtful.any():
            rows, columns = np.nonzero(doubtful)
            points = np.vstack([steps[rows, 0], sums[:, rows, columns]])
            # An irrational projection tells lattice points apart, and sorts faster than they do.
            keys = np.sqrt(np.arange(2.0, len(points) + 2) + np.pi) @ points
            _, examples, owners = np.unique(keys, return_index=True, return_inverse=True)
            answers = [self._reaches(*point) for point in points[:, examples].T.tolist()]
            reached[rows, columns] = np.array(answers)[owners]
        return reached
