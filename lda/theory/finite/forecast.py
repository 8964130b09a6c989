"""What can be said at one n. Each kind of problem has a subclass of `Forecast`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from sympy import oo

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.implicit import is_costly
from lda.errors import Error, UnsupportedError
from lda.models.core.increments import Increments
from lda.problems.plans import Size
from lda.problems.schemes import Plain, Scheme
from lda.theory.efficiency import Judgement
from lda.theory.exact.distribution import working
from lda.theory.exact.problems import Asker
from lda.theory.study import Study

S = TypeVar("S", bound=Study)


_QUICK_SECONDS, _DEAR_SECONDS = 0.02, 0.15
"""The predicted time of each route to an exact value, and the same where Λ is dear. Each is less
than a study takes."""
_ASKED_BITS, _EXACT_BITS, _USEFUL_BITS = 40, 15, 7
"""The second is the four digits that are shown, and the third is 1 %."""
ROUGH = 0.05
"""An error that is estimated above this may well be above 10 %."""


def unreliable(reason: str) -> str:
    return (
        f"The probability at this n is unreliable, and may be off by over 10 %: {reason}. "
        "Use estimate, or for a scalar sum probability."
    )


class NoSharpFormulaError(UnsupportedError):
    """Its message is a clause that can follow "because"."""


@dataclass(frozen=True)
class Sharp:
    """The exact value, or an approximation whose relative error vanishes as n grows."""

    log_probability: float
    method: str
    caveats: tuple[str, ...] = ()


class Forecast(Generic[S]):
    """A subclass overrides the methods with a leading underscore, for an event that can happen."""

    def __init__(self, study: S, size: Size, asker: Asker) -> None:
        self.study, self.size, self.n = study, size, to_float(size.n)
        self._asker = asker

    def _log_bound(self) -> float | None:
        return None

    def _sharp(self) -> Sharp:
        raise NoSharpFormulaError("none is known for this kind of problem")

    def _log_moment_ratio(self, scheme: Scheme, judgement: Judgement) -> float:
        """The logarithm of the second moment over the squared probability."""
        raise NoSharpFormulaError("its second moment is known only by its rate")

    @cached_property
    def _is_impossible(self) -> bool:
        return self.study.is_impossible(self.size)

    @property
    def log_bound(self) -> float | None:
        """Chernoff's bound, which holds at every n."""
        found = -math.inf if self._is_impossible else self._log_bound()
        return None if found is None else min(found, 0.0)

    @property
    def _is_dear(self) -> bool:
        model = self.study.problem.model
        return isinstance(model, Increments) and model.dimension == 1 and is_costly(model.cgf)

    @cached_property
    def exact(self) -> Sharp | None:
        """By inversion of the transform, where that is cheap."""
        try:
            effort = _DEAR_SECONDS if self._is_dear else _QUICK_SECONDS
            question = self._asker(self.study.problem, self.size.n, effort)
            if not question.is_cheap:
                return None
            found = question.probability(_ASKED_BITS)
        except Error:
            return None
        with working(_ASKED_BITS):
            if found.ball.is_zero():
                return Sharp(-math.inf, "exact")
            bits = found.ball.rel_accuracy_bits()
            method = "exact" if bits >= _EXACT_BITS else "inversion of the transform, to 1 %"
            return Sharp(min(float(found.logarithm), 0.0), method) if bits >= _USEFUL_BITS else None

    @cached_property
    def sharp(self) -> Sharp:
        if self._is_impossible:
            return Sharp(-math.inf, "exact")
        if not self._is_dear and self.exact:
            return self.exact
        try:  # Where Λ is dear, the inversion waits until an approximation is in doubt.
            if self.study.rate == oo:
                raise NoSharpFormulaError("the event can happen only while n is small")
            found = self._sharp()
        except Error:
            if self.exact is None:
                raise
            return self.exact
        return (found.caveats and self.exact) or found

    def log_relative_variance(self, scheme: Scheme) -> float:
        """The logarithm of one sample's relative variance v. A relative error ε takes v/ε²."""
        log_probability, judgement = self.sharp.log_probability, self.study.judgement(scheme)
        if log_probability == -math.inf:
            return -math.inf
        if judgement.moment_rate == -oo:
            return math.inf
        plain = isinstance(scheme, Plain)
        ratio = -log_probability if plain else self._log_moment_ratio(scheme, judgement)
        return ratio + math.log(-math.expm1(-ratio)) if ratio > 0 else -math.inf
