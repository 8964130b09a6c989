"""Every argument of every kind of problem survives a save."""

import inspect
import json
from contextlib import suppress

import pytest

import lda
from lda.problems.catalogue import PROBLEMS
from lda.problems.files import from_keys
from lda.problems.keys import HELP

COMMON = {"parameters": {"a": "2"}, "assume": "a > b", "title": "Every key"}
STATED = [
    {"law": "Normal(0, a)", "mean": "x >= b", "statistic": "min(x, 3)", "n": 7},
    {"law": "Normal(0, a)", "sum": "x >= b", "n": 7},
    {"law": "Poisson(a)", "boundary": "b + t", "horizon": 3, "statistic": "min(x, 3)", "n": 7},
    {"law": "Normal(0, a)", "lower": "-b - t"},
    {"law": "Normal(0, a)", "boundary": "b", "lower": "-b - t"},
    {"process": "BrownianMotion()", "boundary": "a*t", "horizon": "inf", "level": 9},
    {"law": "Normal(0, a)", "scan": "x**2", "window": "[1, b]", "statistic": "min(x, 3)"},
    {"claims": "Poisson(a)", "premium": "b", "arrivals": 3, "statistic": "min(x, 3)", "n": 7},
    {"claims": "Poisson(a)", "loading": "b", "arrivals": "Uniform(0, 1)"},
    {"claims": "Poisson(a)", "premium": 5, "within": 20, "n": 7},
    {"queue": "Poisson(a) - 3", "statistic": "min(x, 3)", "within": 20, "n": 7},
]


def reloaded(keys):
    return from_keys(json.loads(json.dumps(from_keys(keys).to_dict())))


def test_the_examples_hold_every_key_and_every_argument():
    assert {key for keys in STATED for key in keys | COMMON} == {*HELP, "parameters"}
    for kind in PROBLEMS:
        given = {key for keys in STATED if type(from_keys(keys)) is kind for key in keys}
        arguments = set(inspect.signature(kind.__init__).parameters) - {"self", "common"}
        assert arguments <= given | {kind.keys.argument}


@pytest.mark.parametrize("keys", STATED, ids=lambda keys: "-".join(keys))
def test_a_problem_is_the_same_after_a_save(keys):
    problem, again = from_keys(keys | COMMON), reloaded(keys | COMMON)
    assert again == problem and (again.model, again.event) == (problem.model, problem.event)
    assert (again.n, again.title, again.assume) == (problem.n, "Every key", problem.assume)
    for key in keys:
        with suppress(lda.InputError):  # Where it cannot be left out, it cannot be lost unseen.
            assert again != reloaded({k: v for k, v in keys.items() if k != key} | COMMON)
