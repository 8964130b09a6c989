"""Run one case through lda's public names, and compare what comes back with the oracle."""

import json
import math
import tempfile
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import sympy

import lda
from validation.stress.cases import Case, Probability, Truth
from validation.stress.oracles.numerics import Mpf, mp, real

SAMPLES = 4000
_STANDARD_ERRORS = 4.5
# Brownian motion is simulated with a stated bias of up to 0.03 %.
_ALLOWED_BIAS = 5e-4
# What an oracle may return in place of an exact 0.
_ORACLE_ZERO = mp.mpf("1e-60")
_FORMULA_DIGITS = 45
# Where the oracles for tails subtract, they have this absolute error.
_CANCELLED = mp.mpf("1e-85")
_FEW_TAIL_DIGITS = 1e-5


@dataclass(frozen=True)
class Fault:
    kind: str
    detail: str
    command: str


@dataclass
class Findings:
    """The faults of one case, and the labels under which the summary counts it."""

    faults: list[Fault] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)


# The kind of a fault, and what was seen.
Complaints = Iterator[tuple[str, str]]


def _at(formula: sympy.Basic, a: Fraction | None) -> sympy.Basic:
    """The formula or condition at a value of the free parameter.

    Only the branch that applies is evaluated. What has no real value is NaN, and a comparison
    with that is false.
    """
    if not formula.free_symbols:
        return formula
    if formula.is_Symbol:
        return sympy.Rational(a)
    if formula.is_Piecewise:
        chosen = (_at(value, a) for value, condition in formula.args if _at(condition, a))
        return next(chosen, sympy.nan)
    try:
        return formula.func(*(_at(part, a) for part in formula.args))
    except (TypeError, ValueError):
        return sympy.false if formula.is_Relational else sympy.nan


def _readings(number: lda.Real, a: Fraction | None) -> Iterator[tuple[Mpf, Mpf]]:
    """The decimal and the formula, each with the error that it allows itself."""
    if number.value is not None:
        shown = Decimal(number.value)
        exponent = shown.as_tuple().exponent
        unit = mp.mpf(10) ** exponent if shown and isinstance(exponent, int) else 0
        yield mp.mpf(number.value), unit
    if number.exact is not None:
        value = _at(number.exact, a).evalf(_FORMULA_DIGITS, maxn=1000)
        # A formula may name a root that has no closed form, which cannot be evaluated here.
        if value.is_number:
            yield mp.mpf(str(value).replace("oo", "inf") if value.is_extended_real else "nan"), 0


def _wrong_digits(result: lda.Check, truth: Truth, a: Fraction | None) -> Complaints:
    for name, number, true, one_sided in (
        ("rate", result.rate, truth.rate, False),
        ("moment rate", result.moment_rate, truth.moment_rate, result.lower_bound),
    ):
        if number is None or true is None:
            continue
        for value, unit in _readings(number, a):
            size = max(abs(x) for x in (true, truth.rate, 0) if mp.isfinite(x))
            allowed = unit + truth.accuracy * size + _ORACLE_ZERO
            if not (value == true or abs(value - true) <= allowed or (one_sided and value < true)):
                yield "digit", f"the {name} is {mp.nstr(true, 32)}, not {mp.nstr(value, 32)}"
                break


def compare_check(result: lda.Check, truth: Truth, a: Fraction | None = None) -> Complaints:
    """The wrong digits and verdicts, with the value `a` for a free parameter."""
    yield from _wrong_digits(result, truth, a)
    verdict = str(result.verdict)
    if verdict == "conditional" and result.condition is not None:
        verdict = "efficient" if _at(result.condition, a) else "inefficient"
    if truth.verdict and verdict in ("efficient", "inefficient") and verdict != truth.verdict:
        yield "verdict", f"the scheme is {truth.verdict}, not {verdict} ({result.evidence})"


def misses(result: lda.Estimate, exact: Probability) -> bool:
    if result.log_probability is None or result.log_probability == -math.inf:
        return exact.value > 0
    allowed = _STANDARD_ERRORS * (result.relative_error or 0) + _ALLOWED_BIAS
    return bool(abs(exact.value / mp.exp(result.log_probability) - 1) > allowed)


def _check(case: Case, folder: Path, labels: list[str]) -> Complaints:
    result = lda.check(lda.load(folder / "problem.toml"), case.scheme)
    labels += ["undecided" if result.verdict == "undecided" else str(result.evidence)]
    if case.truth:
        labels += [] if case.truth.verdict else ["abstained"]
        yield from compare_check(result, case.truth)
    for a, truth in case.at.items():
        if wrong := list(compare_check(result, truth, a)):
            yield from ((kind, f"at a = {a}, {detail}") for kind, detail in wrong)
            break
    result.save(folder / "result.json")
    status = lda.verify(folder / "result.json").status
    labels += ["verified"] if status == "verified" else []
    if status == "refuted" or (status != "verified" and result.evidence != "numerical"):
        yield "verify", f"a result whose evidence is {result.evidence} is {status}"


def _estimate(case: Case, folder: Path, labels: list[str]) -> Complaints:
    assert case.probability is not None
    problem = lda.load(folder / "problem.toml")
    n, scheme = str(case.probability.n), case.probability.scheme
    result = lda.estimate(problem, n, scheme, samples=SAMPLES, rng=1, workers=1)
    labels += ["estimated", "warned"] if result.warnings else ["estimated"]
    if misses(result, case.probability) and not result.warnings:
        found = f"{result.probability} with relative error {result.relative_error}"
        yield "estimate", f"the probability is {case.probability.value:.5g}, not {found}"


def _tail_digits(case: Case, folder: Path, labels: list[str]) -> Complaints:
    assert case.digits is not None
    result, true = (
        lda.probability(lda.load(folder / "problem.toml"), str(case.digits.n)),
        case.digits.value,
    )
    slack = abs(true) * case.digits.accuracy + (0 if 0 < true < _CANCELLED**2 else _CANCELLED)
    low, high = map(mp.mpf, result.interval)
    labels += [result.evidence, *["few digits"] * (high - low > _FEW_TAIL_DIGITS * true > slack)]
    is_wrong = any(abs(x - true) > unit + slack for x, unit in _readings(result.probability, None))
    if is_wrong or not low - slack <= true <= high + slack:
        shown = f"{result.probability.value} in {result.interval}"
        yield "digit", f"the probability is {mp.nstr(true, 32)}, not {shown}"


def _quantile(case: Case, folder: Path, labels: list[str]) -> Complaints:
    """The tail must be small enough at the top of the interval, and too large just below it."""
    asked = case.digits
    assert asked and asked.tail and asked.survival
    result = lda.quantile(lda.load(folder / "problem.toml"), str(asked.tail), str(asked.n))
    low, high = map(Fraction, result.interval)
    tail = real(asked.tail) * (1 + mp.mpf(asked.accuracy))
    if not asked.survival(high) <= tail < asked.survival(low - (1 + abs(low)) / 10**32):
        yield "digit", f"the quantile is not in {result.interval}"


def examine(case: Case) -> Findings:
    """Check the case's scheme, verify the saved result, and estimate if the oracle has a value."""
    runs: list[tuple[Callable[[Case, Path, list[str]], Complaints], str]]
    runs = [(_check, case.command("check", scheme=case.scheme))] if case.scheme else []
    if case.digits:
        runs.append((_tail_digits, case.command("probability", n=case.digits.n)))
    if case.digits and case.digits.tail:
        runs.append((_quantile, case.command("quantile", n=case.digits.n, tail=case.digits.tail)))
    if case.probability:
        flags = {"n": case.probability.n, "samples": SAMPLES, "seed": 1}
        flags |= {"scheme": case.probability.scheme} if case.probability.scheme else {}
        runs.append((_estimate, case.command("estimate", **flags)))
    found = Findings()
    with tempfile.TemporaryDirectory() as name:
        lines = (f"{key} = {json.dumps(text)}\n" for key, text in case.keys.items())
        Path(name, "problem.toml").write_text("".join(lines))
        for run, command in runs:
            try:
                for kind, detail in run(case, Path(name), found.labels):
                    found.faults.append(Fault(kind, detail, command))
            except lda.Error as refusal:
                found.refusals.append(str(refusal))
            except Exception as error:
                found.faults.append(Fault("crash", described(error), command))
    return found


def described(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{error!r:.200} at {Path(place.filename).name}:{place.lineno}"
