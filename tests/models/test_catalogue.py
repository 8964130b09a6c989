import pickle
import subprocess
import sys

import pytest
import sympy

import lda
from lda.calculus.formulas.building import symbol
from lda.calculus.integration.piece import Piece, X
from lda.models.catalogue import CATALOGUE, as_model
from lda.models.core.model import Model


class Normal(lda.Normal):
    """A user's class, whose name is taken."""


class Waiting(lda.Law):
    """A user's own exponential law."""

    def __init__(self, rate):
        self.rate = self._parameter("rate", rate)

    def _pieces(self):
        return [Piece(sympy.log(self.rate) - self.rate * X, sympy.S.Zero, sympy.oo)]


def test_a_subclass_does_not_change_what_text_means():
    assert type(as_model("Normal(0, 1)")) is lda.Normal
    assert type(lda.Mixture(["Normal(0, 1)", Normal()]).parts[0]) is lda.Normal
    with pytest.raises(lda.InputError, match="Waiting"):
        as_model("Waiting(1)")


def test_text_names_the_exported_models():
    exported = {name: getattr(lda, name) for name in lda.__all__}
    models = {k: v for k, v in exported.items() if isinstance(v, type) and issubclass(v, Model)}
    assert models.keys() - CATALOGUE.keys() == {"Law", "Simulator"}
    assert CATALOGUE.keys() - models.keys() == {"Statistic", "Twisted"}
    assert all(CATALOGUE[name] is models[name] for name in CATALOGUE.keys() & models.keys())


def test_a_users_law_takes_values_pickles_and_is_simulated():
    problem = lda.SampleMean(Waiting("a"), "x >= 1").given({symbol("a"): sympy.S(2)})
    problem = pickle.loads(pickle.dumps(problem))
    assert problem.law == Waiting(2)
    assert (2 * problem.law + lda.Poisson(3)).mean == 4
    assert float(lda.analyze(problem).rate) == pytest.approx(float(1 - sympy.log(2)))
    found = lda.estimate(problem, 2, samples=20_000, rng=1, workers=1)
    truth = float(sympy.log(5) - 4)  # The tail of Gamma(2, rate=2) at 2.
    assert abs(found.log_probability - truth) < 4.5 * found.relative_error < 0.1


def test_the_lowest_module_works_when_it_is_imported_first():
    code = "from lda.models.core.law import as_law; print((as_law('Poisson(1)') + 2).mean)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "3\n"
