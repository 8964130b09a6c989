"""analyze and check: the rate of an event, and verdicts on schemes, before any simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sympy import Expr

from lda.calculus.arithmetic.implicit import published
from lda.calculus.arithmetic.isolation import isolated
from lda.calculus.arithmetic.real import Real
from lda.certificates.checker import Evidence
from lda.errors import PrecisionError, UnsupportedError
from lda.models.core.increments import Increments
from lda.problems.plans import Size
from lda.problems.problem import Problem
from lda.problems.schemes import Scheme, Twist
from lda.render.numbers import DIGITS
from lda.theory.efficiency import Step, Verdict
from lda.theory.study import TWO, Study
from lda.theory.symbolic.assumptions import assumptions
from lda.theory.symbolic.derivation import derive_formulas
from lda.workflow import kinds
from lda.workflow.arguments import digits_of, free_scheme_of, moment_of, problem_of
from lda.workflow.evidence import Assessor
from lda.workflow.explaining import Explainable, Writer
from lda.workflow.influence import influence
from lda.workflow.kinds import general_study as study_of
from lda.workflow.planning import Approximation, Planner, planned_size
from lda.workflow.records import Line, Record, echo, lines, real, reals


@dataclass(frozen=True, kw_only=True)
class SchemeVerdict(Record):
    """The r-th moment decays like exp(−n · moment_rate), and gap = r · rate − moment_rate."""

    scheme: str
    verdict: Verdict
    evidence: Evidence
    reason: str
    parameter: tuple[Real, ...] = ()
    moment_rate: Real | None = None
    lower_bound: bool = False
    """True if `moment_rate` is only a lower bound, and so `gap` an upper one."""
    gap: Real | None = None
    moment_evidence: Evidence = Evidence.NUMERICAL
    """For the digits of `moment_rate` and `gap`. `evidence` is for the verdict."""
    witness: tuple[Real, ...] = ()
    condition: Expr | None = None
    samples_needed: int | str | None = None
    derivation: Mapping[str, Line]
    certificate: Mapping[str, Any] | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Check(SchemeVerdict, Explainable):
    kind = "check"
    rate: Real
    moment: Real
    alternative: str | None
    """If this scheme is not efficient: one that is, where that takes no search."""
    approximation: Approximation | None
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Analysis(Explainable):
    """The probability decays like exp(−n · rate). `evidence` is for that rate."""

    kind = "analysis"
    rate: Real
    evidence: Evidence
    points: tuple[tuple[Real, ...], ...]
    time: Real | None
    twist: tuple[Real, ...]
    derivation: Mapping[str, Line]
    moment: Real
    schemes: Mapping[str, SchemeVerdict]
    recommended: str
    approximation: Approximation | None
    notes: tuple[str, ...]
    certificate: Mapping[str, Any] | None = field(default=None, repr=False)


def _verdict(assessor: Assessor, scheme: Scheme, moment: Expr, planner: Planner) -> dict[str, Any]:
    fields, digits = assessor.verdict(scheme, moment), assessor.digits
    judgement = assessor.study.judgement(scheme, moment)
    return fields | {
        "scheme": str(scheme),
        "reason": judgement.reason,
        "witness": reals(judgement.witness, digits),
        "condition": None if judgement.condition is None else published(judgement.condition),
        "samples_needed": planner.samples_needed(scheme),
        "derivation": lines(judgement.steps, digits),
    }


def _row(assessor: Assessor, scheme: Scheme, moment: Expr, planner: Planner) -> SchemeVerdict:
    """One scheme that cannot be judged is no reason to withhold the others."""
    try:
        return SchemeVerdict(**_verdict(assessor, scheme, moment, planner))
    except (UnsupportedError, PrecisionError) as fault:
        return SchemeVerdict(
            scheme=str(scheme),
            verdict=Verdict.UNDECIDED,
            evidence=Evidence.NUMERICAL,
            reason=str(fault),
            derivation={},
        )


def _model_steps(study: Study) -> list[Step]:
    model = study.problem.model
    if not isinstance(model, Increments):
        return []
    found = derive_formulas(model, assumptions(study.problem), search=False)
    twist = found.twist[0] if found.twist and model.dimension == 1 else found.twist
    steps = [
        Step("cgf", "Λ(θ)", found.cgf_integral if found.cgf is None else found.cgf),
        Step("domain", "finite for", found.domain),
        Step("rate_function", "Λ*(x)", found.rate_function),
        Step("twist_function", "θ(x)", twist),
        Step("proviso", "note", " ".join(found.provisos) or None),
    ]
    if study.has_twist:
        steps += [Step(*exhibit) for exhibit in model.twisted_quantities(study.twist)]
    return [step for step in steps if step.value is not None]


def _notes(
    assessor: Assessor, planner: Planner, scheme: Scheme, size: Size | None
) -> tuple[str, ...]:
    study, model = assessor.study, assessor.study.problem.model
    remarks = model.remarks() if isinstance(model, Increments) and not model.symbols else []
    cautions = [*study.problem.cautions, *influence(study, size and size.n), *study.cautions]
    notes = [*study.notes, *assessor.notes, *remarks, *cautions, *planner.notes(scheme)]
    return tuple(dict.fromkeys(notes))


def _writer(study: Study, schemes: list[Scheme], moment: Expr, digits: int) -> Writer:
    explainer, distinct = kinds.kind_of(study.problem).explainer, list(dict.fromkeys(schemes))
    return Writer(lambda: explainer(study, kinds.study, digits).steps(distinct, moment))


@isolated
def analyze(
    problem: Problem,
    *,
    n: Any = None,
    relative_error: float | None = None,
    moment: Any = TWO,
    digits: int = DIGITS,
    explain: bool = False,
) -> Analysis:
    """The rate, its minimisers, the twist, a verdict on each scheme, and which one to use.

    With an n, here or in the problem, it also predicts the probability and the samples needed.
    `explain` adds the derivation, for the twist and for the recommended scheme.

    >>> from lda import SampleMean
    >>> analysis = analyze(SampleMean("Exponential(rate=1)", "x >= 2"))
    >>> analysis.rate.exact, analysis.recommended
    (1 - log(2), 'twist')
    """
    problem, digits, moment = problem_of(problem, n), digits_of(digits), moment_of(moment)
    size = planned_size(problem, n, relative_error)
    study = study_of(problem)
    planner = Planner(study, size, relative_error)
    assessor = Assessor(study, digits)
    rows = {scheme.name: _row(assessor, scheme, moment, planner) for scheme in study.schemes}
    usual = (
        [Twist()] if Twist.name in rows and rows[Twist.name].verdict != Verdict.UNDECIDED else []
    )
    return Analysis(
        **echo(problem, digits, n=size and size.n, relative_error=relative_error),
        rate=assessor.rate,
        evidence=assessor.evidence,
        certificate=assessor.certificate,
        points=tuple(reals(point, digits) for point in study.points),
        time=None if study.time is None else real(study.time, digits),
        twist=assessor.twist,
        derivation=lines([*_model_steps(study), *study.steps()], digits),
        moment=real(moment, digits),
        schemes=rows,
        recommended=str(study.recommended),
        approximation=planner.approximation,
        notes=_notes(assessor, planner, study.recommended, size),
        _writer=_writer(study, [*usual, study.recommended], moment, digits),
    )._explained_if(explain)


@isolated
def check(
    problem: Problem,
    scheme: Any = None,
    *,
    n: Any = None,
    relative_error: float | None = None,
    moment: Any = TWO,
    digits: int = DIGITS,
    explain: bool = False,
) -> Check:
    """Whether one scheme is asymptotically efficient; by default, the recommended one.

    >>> from lda import SampleMean
    >>> print(check(SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2"), "twist(0.2)").gap)
    0.07875
    """
    problem, digits, moment = problem_of(problem, n), digits_of(digits), moment_of(moment)
    chosen = None if scheme is None else free_scheme_of(scheme, problem)
    size = planned_size(problem, n, relative_error)
    study = study_of(problem, chosen)
    planner = Planner(study, size, relative_error)
    assessor = Assessor(study, digits, prefers_exact=chosen is not None and bool(chosen.given))
    fields = _verdict(assessor, chosen or study.recommended, moment, planner)
    if "certificate" in fields:
        fields["certificate"] = {**(assessor.certificate or {}), **fields["certificate"]}
    is_settled = fields["verdict"] == Verdict.EFFICIENT or fields["condition"] is not None
    alternative = None if is_settled else study.alternative(moment)
    return Check(
        **echo(problem, digits, scheme=chosen, n=size and size.n, relative_error=relative_error),
        **fields,
        rate=assessor.rate,
        moment=real(moment, digits),
        alternative=None if alternative is None else str(alternative),
        approximation=planner.approximation,
        notes=_notes(assessor, planner, chosen or study.recommended, size),
        _writer=_writer(study, [chosen or study.recommended], moment, digits),
    )._explained_if(explain)
