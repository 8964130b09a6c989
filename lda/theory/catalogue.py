"""Choosing the study for a problem."""

import importlib

from lda.errors import UnsupportedError
from lda.problems.problem import Problem
from lda.theory.study import STUDIES, Study

# Importing a package registers its studies and its judgements.
for _name in ("means", "vectors", "walks", "processes", "scans", "resampling"):
    importlib.import_module(f"lda.theory.{_name}")


def study(problem: Problem) -> Study:
    problem.require_values()
    for kind in reversed(STUDIES):
        if kind.fits(problem):
            return kind(problem)
    raise UnsupportedError(
        f"{type(problem).__name__} cannot be analysed with {problem.model}. Choose another model."
    )


def general_study(problem: Problem) -> Study:
    """As `study`, but free parameters give formulas."""
    if not problem.symbols:
        return study(problem)
    from lda.theory.symbolic.study import SymbolicStudy

    return SymbolicStudy(problem, study)
