"""Pictures of a lower boundary: those of the reflected problem, with the paths turned back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lda.render.pictures import Curve, Dots, Mark, Panel
from lda.theory.sides.study import Side, SidesStudy
from lda.workflow.pictures.subject import Subject

Draw = Callable[[Subject[Any]], list[Panel]]


def _alone(subject: Subject[SidesStudy[Any]], side: Side[Any]) -> Subject[Any]:
    return replace(subject, study=side.study, scheme=side.facing(subject.scheme))


def _has_paths(panel: Panel) -> bool:
    return any(mark.role == "boundary" for mark in panel.marks if isinstance(mark, Curve))


def _turned(mark: Mark) -> Mark:
    assert isinstance(mark, Curve | Dots)
    label = "lower boundary" if mark.role == "boundary" else mark.label
    return replace(mark, y=-np.asarray(mark.y), label=label)


def _upside_down(panel: Panel) -> Panel:
    assert panel.y_range is not None
    low, high = panel.y_range
    return replace(panel, marks=list(map(_turned, panel.marks)), y_range=(-high, -low))


def lower_panels(draw: Draw, subject: Subject[SidesStudy[Any]]) -> list[Panel]:
    panels = draw(_alone(subject, subject.study.near))
    return [_upside_down(panel) if _has_paths(panel) else panel for panel in panels]
