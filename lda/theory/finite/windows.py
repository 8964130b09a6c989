"""A level that is to be reached within some time: Chernoff's bound at one n."""

import math

from lda.calculus.arithmetic.constants import to_float
from lda.theory.finite.forecast import Forecast
from lda.theory.walks.study import WalkStudy


class RuinForecast(Forecast[WalkStudy]):
    def _log_bound(self) -> float | None:
        """One martingale bounds the crossings at all times."""
        return -self.n * to_float(self.study.rate) if self.study.model.independent else None


class QueueForecast(RuinForecast):
    def _log_bound(self) -> float | None:
        """An overflow can start at any step."""
        bound, starts = super()._log_bound(), self.n * to_float(self.study.problem.horizon)
        return None if bound is None else bound + math.log(max(starts, 1))
