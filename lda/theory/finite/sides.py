"""One or two boundaries at one n: the bounds of the sides add up."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from lda.problems.plans import Size
from lda.theory.exact.problems import Asker
from lda.theory.finite.forecast import Forecast, Sharp
from lda.theory.sides.study import SidesStudy


class SidesForecast(Forecast[SidesStudy[Any]]):
    def __init__(
        self,
        of: Callable[[Any, Size, Asker], Forecast[Any]],
        study: SidesStudy[Any],
        size: Size,
        asker: Asker,
    ) -> None:
        super().__init__(study, size, asker)
        self._of = of

    @cached_property
    def _sides(self) -> list[Forecast[Any]]:
        return [self._of(side.study, self.size, self._asker) for side in self.study.sides]

    def _log_bound(self) -> float | None:
        bounds = [bound for side in self._sides if (bound := side.log_bound) is not None]
        is_whole = len(bounds) == len(self.study.problem.sides)
        return float(np.logaddexp.reduce(bounds)) if is_whole else None

    def _sharp(self) -> Sharp:
        """Only a certain crossing has one."""
        certain = (side for side in self._sides if side.study.is_certain)
        return next((side.sharp for side in certain), None) or super()._sharp()
