"""The tables of schemes and of problem classes."""

import pickle

import pytest

import lda
from lda.problems.catalogue import PROBLEMS, SCHEMES, as_scheme
from lda.problems.keys import COMMON, HELP
from lda.workflow.kinds import KINDS


class Fifth(lda.Twist):
    def __init__(self):
        super().__init__(0.2)


def test_a_subclass_of_a_scheme_is_accepted_and_leaves_its_name_alone():
    assert type(as_scheme("twist")) is lda.Twist
    problem = lda.SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")
    assert lda.check(problem, Fifth()).to_dict() == lda.check(problem, "twist(0.2)").to_dict()


def test_text_names_just_the_schemes_that_some_kind_judges():
    assert set(SCHEMES.values()) == {scheme for kind in KINDS for scheme in kind.verdicts}


@pytest.mark.parametrize("name", SCHEMES)
def test_a_scheme_says_whether_it_needs_an_argument(name):
    if SCHEMES[name].needs_argument:
        with pytest.raises(lda.InputError):
            as_scheme(name)
    else:
        assert str(as_scheme(name)) == name


def test_a_scheme_keeps_its_fields_when_pickled_and_cannot_be_changed():
    scheme = as_scheme("resampling(residual, theta=0.5)")
    assert pickle.loads(pickle.dumps(scheme)) == scheme != lda.Resampling()
    with pytest.raises(AttributeError):
        scheme.theta = 1


def test_the_flags_are_the_keys_that_the_problems_declare():
    declared = [problem.keys for problem in PROBLEMS]
    keys = {key for one in declared for key in (*one.markers, *one.required, *one.optional)}
    assert keys | set(COMMON) == {*HELP, "parameters"}
    markers = [marker for one in declared for marker in one.markers]
    assert len(set(markers)) == len(markers)
