"""The kinds of problem: one table that joins each to its theory, simulation and picture."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from lda.calculus.parametric.cases import Case
from lda.certificates.statement import Statement
from lda.certificates.statements.bands import ProcessBandStatement, WalkBandStatement
from lda.certificates.statements.processes import ProcessStatement
from lda.certificates.statements.queues import QueueStatement
from lda.certificates.statements.reflection import LowerStatement
from lda.certificates.statements.sample_means import SampleMeanStatement
from lda.certificates.statements.scans import ScanStatement
from lda.certificates.statements.walks import WalkStatement
from lda.errors import UnsupportedError
from lda.models.gaussian.processes import Process
from lda.problems.controls import Control, Steered
from lda.problems.crossing import Crossing
from lda.problems.mean import SampleMean
from lda.problems.plans import Plan, Shifts, Size
from lda.problems.problem import Problem
from lda.problems.queue import Queue
from lda.problems.resampling import Particles, Resampling
from lda.problems.ruin import Ruin
from lda.problems.scan import Scan
from lda.problems.schemes import Adaptive, Plain, Scheme
from lda.render.pictures import Panel
from lda.simulation import means as mean_runs
from lda.simulation import processes as process_runs
from lda.simulation import queues as queue_runs
from lda.simulation import scans as scan_runs
from lda.simulation import walks as walk_runs
from lda.simulation.controls.experiment import SteeredSums
from lda.simulation.experiment import Experiment, Experiments
from lda.simulation.resampling.targets import mean_particles, scan_particles, walk_particles
from lda.simulation.runner import Job
from lda.simulation.shifts import ShiftedSums
from lda.simulation.walks import ruin as ruin_runs
from lda.theory import means, processes, queues, scans, vectors, walks
from lda.theory.certifying.bands import ProcessBandCertifier, WalkBandCertifier
from lda.theory.certifying.certifier import Certifier
from lda.theory.certifying.means import LineCertifier, VectorCertifier
from lda.theory.certifying.processes import ProcessCertifier
from lda.theory.certifying.queues import QueueCertifier
from lda.theory.certifying.reflection import LowerCertifier
from lda.theory.certifying.scans import ScanCertifier
from lda.theory.certifying.walks import WalkCertifier
from lda.theory.controls.verdicts import control_verdict
from lda.theory.exact.problems import Asker, mean_question, no_question, ruin_question
from lda.theory.explanation.bands import ProcessBandExplainer, WalkBandExplainer
from lda.theory.explanation.crossings import ProcessExplainer, WalkExplainer
from lda.theory.explanation.explainer import Explainer
from lda.theory.explanation.means import MeanExplainer, ScanExplainer
from lda.theory.explanation.windows import DateExplainer, QueueExplainer, SteadyExplainer
from lda.theory.finite.forecast import Forecast
from lda.theory.finite.means import LineForecast
from lda.theory.finite.sides import SidesForecast
from lda.theory.finite.vectors import VectorForecast
from lda.theory.finite.walks import WalkForecast
from lda.theory.finite.windows import QueueForecast, RuinForecast
from lda.theory.means.study import LineStudy
from lda.theory.processes.grids import GridStudy
from lda.theory.queues.study import QueueWindow, SteadyQueue
from lda.theory.resampling import twist_sets
from lda.theory.resampling.verdicts import resampling_verdict
from lda.theory.scans.study import LineScan, SpaceScan
from lda.theory.sides import process_verdicts, walk_verdicts
from lda.theory.sides.band import BandStudy
from lda.theory.sides.process_plans import ProcessBand
from lda.theory.sides.study import LowerStudy, reflected_verdict
from lda.theory.study import Study, Verdicts
from lda.theory.symbolic.assumptions import free_names
from lda.theory.symbolic.gaussian import crossing_solution
from lda.theory.symbolic.means import MeanSolution
from lda.theory.symbolic.reductions import BandSolution, LowerSolution, QueueSolution, RuinSolution
from lda.theory.symbolic.solution import NoFormulaError, Solution
from lda.theory.symbolic.study import SymbolicStudy
from lda.theory.vectors.adaptive import line_adaptive_verdict
from lda.theory.vectors.study import VectorStudy
from lda.theory.walks import ruin
from lda.theory.walks.study import WalkStudy
from lda.workflow.pictures import crossings, line, space
from lda.workflow.pictures import scans as scan_pictures
from lda.workflow.pictures import sides as side_pictures
from lda.workflow.pictures.subject import Subject
from lda.workflow.pictures.windows import queue_panels, ruin_panels


def _no_solution(problem: Problem, case: Case) -> Solution:
    raise NoFormulaError("this kind of problem is solved only numerically")


@dataclass(frozen=True, kw_only=True)
class Kind:
    """Everything that differs from one kind of problem to another. No problem fits two kinds."""

    fits: Callable[[Problem], bool]
    study: Callable[[Any, Verdicts], Study]
    verdicts: Verdicts
    """In the order in which an analysis lists the schemes."""
    experiments: Experiments
    statement: Callable[[Any], Statement] = Statement
    """Its exponents and theorems, for the checker."""
    certifier: Callable[[Any, Statement, bool], Certifier[Any]] | None = None
    """Without one, all evidence is numerical."""
    second_moments: Experiments = field(default_factory=dict)
    forecast: Callable[[Any, Size, Asker], Forecast[Any]] = Forecast
    """The predictions of a study at one size."""
    question: Asker = no_question
    """The event as a region for one variable, whose distribution can be computed."""
    solution: Callable[[Any, Case], Solution] = _no_solution
    """The formulas for a problem with free parameters, in one case of those parameters."""
    explainer: type[Explainer] = Explainer
    """Without one of its own, a derivation quotes the `steps` of the study and of its verdicts."""
    picture: Callable[[Subject[Any]], list[Panel]] | None = None


_LINE_SCAN = Kind(
    fits=lambda problem: isinstance(problem, Scan) and problem.law.dimension == 1,
    study=LineScan,
    verdicts={
        **scans.VERDICTS,
        Resampling: partial(resampling_verdict, twist_sets.scan_twists),
    },
    experiments={**scan_runs.EXPERIMENTS, Particles: scan_particles},
    second_moments=scan_runs.SECOND_MOMENTS,
    statement=ScanStatement,
    certifier=ScanCertifier,
    explainer=ScanExplainer,
    picture=scan_pictures.line_panels,
)
_WALK = Kind(
    fits=lambda problem: (
        isinstance(problem, Crossing)
        and problem.is_walk
        and problem.lower is None
        and not (isinstance(problem, Queue) or problem.is_in_own_units)
    ),
    study=WalkStudy,
    verdicts={
        **walks.VERDICTS,
        Resampling: partial(resampling_verdict, twist_sets.walk_twists),
    },
    experiments={**walk_runs.EXPERIMENTS, Particles: walk_particles},
    second_moments=walk_runs.SECOND_MOMENTS,
    statement=WalkStatement,
    certifier=WalkCertifier,
    forecast=WalkForecast,
    question=ruin_question,
    solution=crossing_solution,
    explainer=WalkExplainer,
    picture=crossings.walk_panels,
)
_PROCESS = Kind(
    fits=lambda problem: (
        isinstance(problem, Crossing)
        and isinstance(problem.model, Process)
        and problem.lower is None
    ),
    study=GridStudy,
    verdicts=processes.VERDICTS,
    experiments=process_runs.EXPERIMENTS,
    second_moments=process_runs.SECOND_MOMENTS,
    statement=ProcessStatement,
    certifier=ProcessCertifier,
    solution=crossing_solution,
    explainer=ProcessExplainer,
    picture=crossings.process_panels,
)


def _has_sides(kind: Kind, signs: set[int], problem: Problem) -> bool:
    """Whether the problem has just these boundaries, each of which alone is of this kind."""
    return (
        isinstance(problem, Crossing)
        and problem.boundaries.keys() == signs
        and kind.fits(problem.sides[-1])
    )


def _reflected(build: Callable[..., Experiment], problem: Crossing, *rest: object) -> Experiment:
    return build(problem.sides[-1], *rest)


def _lower(kind: Kind) -> Kind:
    """A lower boundary alone is an upper one of this kind for the negated path."""
    assert kind.certifier and kind.picture
    return Kind(
        fits=partial(_has_sides, kind, {-1}),
        study=lambda problem, verdicts: LowerStudy[Any](study, problem, verdicts),
        verdicts=dict.fromkeys(kind.verdicts, reflected_verdict),
        experiments={plan: partial(_reflected, run) for plan, run in kind.experiments.items()},
        second_moments={p: partial(_reflected, run) for p, run in kind.second_moments.items()},
        statement=partial(LowerStatement, kind.statement),
        certifier=partial(LowerCertifier, kind.certifier),
        forecast=partial(SidesForecast, kind.forecast),
        solution=LowerSolution,
        explainer=kind.explainer,
        picture=partial(side_pictures.lower_panels, kind.picture),
    )


_WALK_BAND = Kind(
    fits=partial(_has_sides, _WALK, {1, -1}),
    study=lambda problem, verdicts: BandStudy[Any](study, problem, verdicts),
    verdicts=walk_verdicts.VERDICTS,
    experiments=walk_runs.EXPERIMENTS,
    second_moments=walk_runs.SECOND_MOMENTS,
    statement=WalkBandStatement,
    certifier=partial(WalkBandCertifier, WalkCertifier),
    forecast=partial(SidesForecast, WalkForecast),
    solution=BandSolution,
    explainer=WalkBandExplainer,
    picture=side_pictures.walk_band_panels,
)
_PROCESS_BAND = Kind(
    fits=partial(_has_sides, _PROCESS, {1, -1}),
    study=lambda problem, verdicts: ProcessBand(
        partial(GridStudy, verdicts=processes.VERDICTS), problem, verdicts
    ),
    verdicts=process_verdicts.VERDICTS,
    experiments=process_runs.EXPERIMENTS,
    second_moments=process_runs.SECOND_MOMENTS,
    statement=ProcessBandStatement,
    certifier=partial(ProcessBandCertifier, ProcessCertifier),
    forecast=partial(SidesForecast, Forecast),
    solution=BandSolution,
    explainer=ProcessBandExplainer,
    picture=side_pictures.process_band_panels,
)
KINDS: tuple[Kind, ...] = (
    Kind(
        fits=lambda problem: isinstance(problem, SampleMean) and problem.law.dimension == 1,
        study=LineStudy,
        verdicts={
            **means.VERDICTS,
            Adaptive: line_adaptive_verdict,
            Control: control_verdict,
            Resampling: partial(resampling_verdict, twist_sets.line_twists),
        },
        experiments={**mean_runs.EXPERIMENTS, Steered: SteeredSums, Particles: mean_particles},
        second_moments={**mean_runs.SECOND_MOMENTS, Steered: SteeredSums},
        statement=SampleMeanStatement,
        certifier=LineCertifier,
        forecast=LineForecast,
        question=mean_question,
        solution=MeanSolution,
        explainer=MeanExplainer,
        picture=line.line_panels,
    ),
    Kind(
        fits=lambda problem: isinstance(problem, SampleMean) and problem.law.dimension > 1,
        study=VectorStudy,
        verdicts={
            **vectors.VERDICTS,
            Control: control_verdict,
            Resampling: partial(resampling_verdict, twist_sets.vector_twists),
        },
        experiments={
            **mean_runs.EXPERIMENTS,
            Steered: SteeredSums,
            Shifts: ShiftedSums,
            Particles: mean_particles,
        },
        second_moments={**mean_runs.SECOND_MOMENTS, Steered: SteeredSums},
        statement=SampleMeanStatement,
        certifier=VectorCertifier,
        forecast=VectorForecast,
        solution=MeanSolution,
        explainer=MeanExplainer,
        picture=space.mean_panels,
    ),
    _WALK,
    replace(
        _WALK,
        fits=lambda problem: isinstance(problem, Queue) and problem.within is None,
        study=SteadyQueue,
        experiments=queue_runs.in_steady_state(_WALK.experiments),
        second_moments=queue_runs.in_steady_state(_WALK.second_moments),
        explainer=SteadyExplainer,
        picture=queue_panels,
    ),
    Kind(
        fits=lambda problem: isinstance(problem, Queue) and problem.within is not None,
        study=QueueWindow,
        verdicts=queues.VERDICTS,
        experiments=queue_runs.EXPERIMENTS,
        second_moments=queue_runs.EXPERIMENTS,
        statement=QueueStatement,
        certifier=QueueCertifier,
        forecast=QueueForecast,
        solution=QueueSolution,
        explainer=QueueExplainer,
        picture=queue_panels,
    ),
    replace(
        _WALK,
        fits=lambda problem: isinstance(problem, Ruin) and problem.within is not None,
        study=ruin.RuinByDate,
        verdicts=ruin.VERDICTS,
        experiments=ruin_runs.EXPERIMENTS,
        second_moments=ruin_runs.EXPERIMENTS,
        forecast=RuinForecast,
        solution=RuinSolution,
        explainer=DateExplainer,
        picture=ruin_panels,
    ),
    _PROCESS,
    _lower(_WALK),
    _lower(_PROCESS),
    _WALK_BAND,
    _PROCESS_BAND,
    _LINE_SCAN,
    replace(
        _LINE_SCAN,
        fits=lambda problem: isinstance(problem, Scan) and problem.law.dimension > 1,
        study=SpaceScan,
        picture=scan_pictures.space_panels,
    ),
)


def kind_of(problem: Problem) -> Kind:
    for kind in KINDS:
        if kind.fits(problem):
            return kind
    raise UnsupportedError(
        f"{type(problem).__name__} cannot be analysed with {problem.model}. Choose another model."
    )


def study(problem: Problem) -> Study:
    """The study of a problem whose parameters all have values."""
    problem.require_values()
    kind = kind_of(problem)
    return kind.study(problem, kind.verdicts)


def general_study(problem: Problem, scheme: Scheme | None = None) -> Study:
    """As `study`, but free names, in the scheme too, give formulas that are checked at values."""
    scheme = scheme or Plain()
    if not (problem.symbols or free_names(scheme)):
        return study(problem)
    return SymbolicStudy(problem, kind_of(problem).solution, study, scheme=scheme)


def certifier(study: Study, prefers_exact: bool) -> Certifier[Any] | None:
    kind = kind_of(study.problem)
    statement = kind.statement(study.problem)
    return kind.certifier(study, statement, prefers_exact) if kind.certifier else None


def job(problem: Problem, size: Size, plan: Plan, probe: Plan | None = None) -> Job:
    """The simulation of a plan; or with a probe, the measurement of the plan's second moment."""
    kind = kind_of(problem)
    if probe is None:
        return Job(size, partial(kind.experiments[type(plan)], problem, size, plan))
    return Job(size, partial(kind.second_moments[type(plan)], problem, size, probe, plan))
