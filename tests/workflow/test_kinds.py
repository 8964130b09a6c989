"""The table of problem kinds is the only thing that joins a problem to its parts."""

import math
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
import sympy

import lda
from lda.calculus.formulas.parser import expression
from lda.problems.catalogue import SCHEMES
from lda.problems.keys import Keys
from lda.problems.plans import Plan
from lda.problems.problem import Problem
from lda.simulation.experiment import Experiment
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.study import Study
from lda.workflow import kinds


class Minimum(Problem):
    """A toy kind: the least of n standard exponentials is at least a level."""

    keys = Keys("minimum")
    event = "all n draws are at least the level"

    def __init__(self, minimum, **common):
        super().__init__(**common)
        self.model = lda.Exponential(rate=1)
        self.level = self._state("minimum", expression(minimum))
        self._finish()


class MinimumStudy(Study):
    def __init__(self, problem, verdicts):
        super().__init__(problem, verdicts)
        self.rate = problem.level


@dataclass(frozen=True)
class Draws(Plan):
    pass


def plain_verdict(study, scheme, moment):
    return Judgement(
        verdict=Verdict.INEFFICIENT,
        moment_rate=study.rate,
        reason="Every moment of an indicator is its probability.",
        plan=lambda size: Draws(),
    )


class Minima(Experiment):
    def __init__(self, problem, size, plan):
        self.level, self.n = float(problem.level), int(size.n)

    def __call__(self, rng, size):
        least = rng.exponential(size=(self.n, size)).min(axis=0)
        return np.where(least >= self.level, 0, -math.inf)


@pytest.fixture
def with_toy_kind(monkeypatch):
    row = kinds.Kind(
        fits=lambda problem: isinstance(problem, Minimum),
        study=MinimumStudy,
        verdicts={lda.Plain: plain_verdict},
        experiments={Draws: Minima},
    )
    monkeypatch.setattr(kinds, "KINDS", (*kinds.KINDS, row))


def test_one_row_is_enough_to_analyze_and_estimate_a_new_kind(with_toy_kind):
    analysis = lda.analyze(Minimum(0.5), n=6)
    assert (list(analysis.schemes), analysis.recommended) == (["plain"], "plain")
    assert analysis.rate.exact == analysis.schemes["plain"].gap.exact == sympy.S.Half
    assert "all n draws" in str(analysis)
    estimate = lda.estimate(Minimum(0.5), 6, rng=1)
    assert abs(estimate.log_probability + 3) < 4.5 * estimate.relative_error <= 0.045


def test_what_a_row_leaves_out_is_refused(with_toy_kind, tmp_path):
    with pytest.raises(lda.UnsupportedError, match=r"does not apply.*Use one of: plain"):
        lda.check(Minimum(0.5), "twist")
    with pytest.raises(lda.UnsupportedError, match="solved only numerically"):
        lda.analyze(Minimum("b"))
    with pytest.raises(lda.UnsupportedError, match="has no picture"):
        lda.analyze(Minimum(0.5)).save(tmp_path / "toy.png")


def test_defining_a_study_registers_nothing():
    with pytest.raises(lda.UnsupportedError, match="Minimum cannot be analysed"):
        lda.analyze(Minimum(0.5))


def test_each_problem_fits_one_kind_so_the_order_of_the_rows_is_free():
    pair = "Independent(Normal(0, 1), Normal(0, 1))"
    problems = [
        lda.SampleMean("Normal(0, 1)", "x >= 1"),
        lda.SampleMean(pair, "x1 + x2 >= 1"),
        lda.Ruin("Exponential(rate=1)", loading=0.25),
        lda.Ruin("Exponential(rate=1)", loading=0.25, within=5),
        lda.Queue("Normal(-1, 1)"),
        lda.Queue("Normal(-1, 1)", within=5),
        lda.Crossing("BrownianMotion()", "1 + t"),
        *(
            lda.Crossing(model, upper, lower=-1)
            for model in ("Normal(0, 1)", "BrownianMotion()")
            for upper in (None, 1)
        ),
        lda.Scan("Normal(0, 1)", "x**2", [1, 2]),
        lda.Scan(pair, "x1**2 + x2**2", [1, 2]),
    ]
    fitting = np.array([[kind.fits(problem) for kind in kinds.KINDS] for problem in problems])
    assert (fitting.sum(axis=0) == 1).all() and (fitting.sum(axis=1) == 1).all()


def test_the_tables_do_not_depend_on_the_order_of_imports():
    """A fresh process imports every module, from the last name to the first."""
    tables = (
        "[(k.study.__name__, [s.__name__ for s in (*k.verdicts, *k.experiments)])"
        " for k in lda.workflow.kinds.KINDS], list(lda.problems.catalogue.SCHEMES)"
    )
    script = (
        "import importlib, pathlib, lda\n"
        "root = pathlib.Path(lda.__file__).parent\n"
        "for path in sorted(root.glob('[pstw]*/**/[a-z]*.py'), reverse=True):\n"
        "    parts = path.relative_to(root.parent).with_suffix('').parts\n"
        "    importlib.import_module('.'.join(parts))\n"
        f"print(({tables}))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    here = [
        (kind.study.__name__, [part.__name__ for part in (*kind.verdicts, *kind.experiments)])
        for kind in kinds.KINDS
    ]
    assert done.stdout.strip() == str((here, list(SCHEMES)))
