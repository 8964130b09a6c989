"""The picture of a result, as arrays for `render` to draw. It is computed only when asked for."""

import math
from collections.abc import Mapping

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.formulas.parser import expression
from lda.errors import Error
from lda.models.core.increments import Increments
from lda.problems.files import from_keys
from lda.problems.mean import SampleMean
from lda.problems.problem import Problem
from lda.problems.ruin import Ruin
from lda.problems.schemes import Twist
from lda.render.blocks import Data
from lda.render.pictures import Panel, Picture
from lda.render.rerun import exactly
from lda.theory.study import TWO, Study
from lda.workflow.arguments import scheme_of
from lda.workflow.kinds import kind_of
from lda.workflow.kinds import study as study_of
from lda.workflow.pictures import line, measured, space, tails
from lda.workflow.pictures.subject import Subject, nothing_to_draw

_LAW_ALONE = {"law", "statistic", "parameters", "assume", "title", "n"}


def _rebuilt(result: Data) -> Problem:
    """A law alone is read as a problem whose region is everything."""
    keys = result["problem"]
    try:
        return from_keys(keys if keys.keys() - _LAW_ALONE else {**keys, "mean": "0 < 1"})
    except Error as fault:
        raise nothing_to_draw(f"the problem cannot be rebuilt from the result. {fault}") from None


def _subject(result: Data, problem: Problem) -> Subject[Study]:
    study = study_of(problem)
    saved = measured.number(result.get("rate"))
    digits = len(result["rate"]["value"].partition("e")[0].lstrip("0.")) if saved > 0 else 9
    if not math.isnan(saved) and not math.isclose(
        saved, to_float(study.rate), rel_tol=max(1e-6, 10.0 ** (1 - digits))
    ):
        raise nothing_to_draw("the problem no longer has the saved rate. Have its data changed?")
    n = measured.number(result["n"]) if isinstance(result.get("n"), Mapping) else result.get("n")
    return Subject(
        study,
        scheme_of(result["scheme"], problem) if "scheme" in result else Twist(),
        expression(exactly(result["moment"])) if "moment" in result else TWO,
        kind=result["kind"],
        n=expression(n, "n") if n else problem.n,
        seed=result.get("seed", 0),
    )


def _panels(result: Data, problem: Problem | None) -> list[Panel]:
    if result["kind"] == "validation":
        return measured.validation_panels(result)
    if result["kind"] == "sweep":
        return measured.sweep_panels(result)
    problem = problem or _rebuilt(result)
    if result["kind"] in ("probability", "quantile"):
        if result["kind"] == "quantile" and not isinstance(problem, Ruin):
            problem = SampleMean(problem.model, "0 < 1")
        return tails.tail_panels(result, problem, kind_of(problem).question)
    is_law = result["kind"] == "derivation"
    if names := sorted(map(str, (problem.model if is_law else problem).symbols)):
        raise nothing_to_draw(
            f"no value is given for {', '.join(names)}. Give one, as in --set {names[0]}=1."
        )
    if is_law:
        assert isinstance(problem.model, Increments)
        if problem.model.dimension > 1:
            return space.law_panels(problem.model)
        points = [expression(exactly(result["at"]["x"]["value"]))] if result["at"] else []
        return line.law_panels(problem.model, points)
    subject = _subject(result, problem)
    draw = kind_of(problem).picture
    panels = draw(subject) if draw else []
    if result["kind"] == "estimate" and result["probability"] != "0":
        return [*panels[:1], measured.estimate_panel(result, to_float(subject.study.rate))]
    if not panels:
        raise nothing_to_draw("this kind of problem has no picture.")
    return panels


def picture(result: Data, problem: Problem | None = None) -> Picture:
    """For a result's `to_dict()`. Without the problem itself, it is rebuilt from its keys."""
    return Picture(_panels(result, problem), result["problem"].get("title") or "")
