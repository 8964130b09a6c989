"""Sweeps: switches against roots found independently, by algebra and by search."""

import csv
import json
import sys

import mpmath
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational

import lda
from lda import Crossing, SampleMean
from lda.cli import main
from lda.theory.efficiency import Verdict
from lda.theory.switches import Reading, Track

TWO_SIDED = SampleMean("Normal(1, 1)", "x <= a or x >= 1.2")


@pytest.fixture
def no_algebra(monkeypatch):
    monkeypatch.setattr("lda.workflow.sweeping._by_algebra", lambda *_: None)


def values(found):
    return [float(switch.value) for switch in found.switches]


def test_algebra_finds_switches_between_two_rows():
    found = lda.sweep(TWO_SIDED, "a=0:0.99", points=2)
    assert [row.verdict for row in found.rows] == ["efficient"] * 2
    assert [row.evidence for row in found.rows] == ["proof"] * 2
    assert found.options == {"points": "2"}
    assert [switch.exact for switch in found.switches] == [Rational(2, 5), Rational(14, 15)]
    assert [(c.below, c.evidence) for c in found.changes] == [
        ("efficient", "numerical"),
        ("inefficient", "numerical"),
    ]


def test_search_locates_a_transcendental_switch(no_algebra):
    """Λ*(a) = Λ*(b) + θ·(b − a), with Λ*(x) = x − 1 − log x and θ = 1/3."""
    truth = mpmath.findroot(lambda a: a - mpmath.log(a / 1.5) - 1.5 - (1.5 - a) / 3, 0.3)
    found = lda.sweep(
        SampleMean("Exponential(rate=1)", "x <= a or x >= 1.5"), "a=0.1:0.5", points=5
    )
    assert values(found) == pytest.approx([float(truth)], rel=1e-11)


def test_the_critical_power_has_its_published_digits(no_algebra):
    power = Crossing("BrownianMotion()", "1 + 3*t**alpha")
    found = lda.sweep(power, "alpha=0.79:0.82", "sequential", points=4)
    assert values(found) == pytest.approx([0.8107368680431], rel=1e-11)


@pytest.mark.parametrize(("over", "wanted"), [("a=0.4:0.7", [0.4]), ("a=0.5:0.7", [])])
def test_a_switch_at_an_end_or_none(over, wanted):
    assert values(lda.sweep(TWO_SIDED, over, points=3)) == pytest.approx(wanted, rel=1e-11)


def test_a_twist_that_is_efficient_at_one_value_and_invalid_beyond_another():
    found = lda.sweep(SampleMean("Exponential(rate=1)", "x >= 3"), "u=0:1.2", "twist(u)", points=13)
    assert values(found) == pytest.approx([2 / 3], rel=1e-11)
    assert (found.changes[0].below, found.changes[0].above) == ("inefficient",) * 2
    assert [row.verdict for row in found.rows[-4:]] == ["inefficient", None, None, None]
    assert "outside the domain" in found.notes[0]


@settings(derandomize=True, deadline=None, database=None, max_examples=8)
@given(st.integers(1, 996), st.integers(0, 3), st.sampled_from([1, -1]), st.booleans())
def test_the_search_finds_any_switch(place, order, way, foggy):
    """The gap may jump or vanish to any order, and verdicts beside it may be undecided."""
    truth = Rational(place, 997)

    def read(value):
        past = way * (value - truth)
        if past > 0:
            gap = past**order * (2 + value)
            return Reading(value, Verdict.INEFFICIENT, gap=gap)
        is_foggy = foggy and order and past > -Rational(1, 10**5)
        verdict = Verdict.UNDECIDED if is_foggy else Verdict.EFFICIENT
        return Reading(value, verdict, gap=sympy.S.Zero)

    track = Track(read, [Rational(k, 5) for k in range(6)])
    (bracket,) = track.brackets()
    found = track.switch(*bracket).value
    assert abs(found.value - truth) <= found.error < truth / 10**10


@pytest.mark.parametrize(("zero", "wanted"), [(Rational(5, 7), [5 / 7]), (2, [])])
def test_an_undecided_end_is_a_switch_only_if_the_gap_vanishes(zero, wanted):
    def read(value):
        if value < Rational(5, 7):
            return Reading(value, Verdict.INEFFICIENT, gap=(zero - value) * (3 - value))
        return Reading(value, Verdict.UNDECIDED)

    track = Track(read, [Rational(k, 5) for k in range(6)])
    found = filter(None, [track.switch(*bracket) for bracket in track.brackets()])
    assert [float(switch.value.value) for switch in found] == pytest.approx(wanted, rel=1e-11)


def test_a_reading_that_never_ends_is_undecided(monkeypatch):
    def read(value):
        while value not in (0, 1):
            pass
        return Reading(value, Verdict.EFFICIENT)

    monkeypatch.setattr("lda.theory.switches._LEAST_SECONDS", 0.03)
    assert Track(read, [sympy.S.Zero, sympy.S.One]).at(sympy.S.Half).verdict == "undecided"


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ("a=1", "NAME=LOW:HIGH"),
        ("a=1:0", "lower one first"),
        ("a=0:inf", "finite"),
        ("aa=0:1", "no parameter called aa"),
    ],
)
def test_bad_ranges(over, words):
    with pytest.raises(lda.Error, match=words):
        lda.sweep(TWO_SIDED, over)


def test_other_names_need_values_and_some_row_must_be_valid():
    with pytest.raises(lda.Error, match="Give b a value"):
        lda.sweep(SampleMean("Normal(0, 1)", "x <= a or x >= b"), "a=-2:-1")
    with pytest.raises(lda.Error, match="No value in the range"):
        lda.sweep(SampleMean("Normal(0, s)", "x >= 1"), "s=-2:-1")


def test_the_command_prints_text_json_and_csv(monkeypatch, capsys):
    def output(*flags):
        words = ["--law", "Normal(1, 1)", "--mean", "x <= a or x >= 1.2", "--over", "a=0:0.75"]
        monkeypatch.setattr(sys, "argv", ["lda", "sweep", *words, "--points", "4", *flags])
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 0
        return capsys.readouterr().out

    assert "efficient to inefficient" in output()
    assert json.loads(output("--json"))["switches"] == [{"value": "0.4", "exact": "2/5"}]
    last = list(csv.DictReader(output("--csv").splitlines()))[-1]
    assert (last["value"], last["rate"], last["gap"]) == ("0.75", "0.02", "0.07875")
