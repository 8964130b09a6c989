"""sweep: the rate and a scheme's gap along one parameter, and where the verdict changes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import sympy
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ascending, order, to_rational
from lda.calculus.arithmetic.implicit import Measured, variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.isolation import isolated
from lda.calculus.arithmetic.real import Real
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.parser import expression, plain_name
from lda.calculus.formulas.printing import brief
from lda.calculus.univariate.solution_sets import evaluate, solution_set
from lda.certificates.checker import Evidence
from lda.errors import Error, InputError, PrecisionError, suggestion
from lda.problems.catalogue import as_scheme
from lda.problems.problem import Problem, symbols_of
from lda.problems.schemes import Scheme
from lda.render.numbers import DIGITS
from lda.theory.efficiency import Verdict
from lda.theory.study import TWO
from lda.theory.switches import Reading, Switch, Track
from lda.theory.symbolic.study import SymbolicStudy
from lda.workflow.arguments import digits_of, moment_of, problem_of, scheme_of, whole
from lda.workflow.evidence import Assessor
from lda.workflow.kinds import kind_of, study
from lda.workflow.records import Record, Result, echo, real

MOST_POINTS = 1000
_USUAL_POINTS = 21
_ALGEBRA_SECONDS = 3.0
_WANTED_DIGITS = 10
_VERDICTS = {True: Verdict.EFFICIENT, False: Verdict.INEFFICIENT}


@dataclass(frozen=True, kw_only=True)
class Row(Record):
    """Where the problem is invalid or has no rate, the verdict is None and the note says why."""

    value: Real
    rate: Real | None
    moment_rate: Real | None
    gap: Real | None
    verdict: Verdict | None
    evidence: Evidence | None
    note: str | None


@dataclass(frozen=True, kw_only=True)
class Change(Record):
    """The verdicts on either side of a switch. They are the same if only that value differs."""

    value: Real
    below: Verdict
    above: Verdict
    evidence: Evidence


@dataclass(frozen=True, kw_only=True)
class Sweep(Result):
    """`changes` holds one record for each of the `switches`."""

    kind = "sweep"
    over: str
    scheme: str
    moment: Real
    rows: tuple[Row, ...]
    switches: tuple[Real, ...]
    changes: tuple[Change, ...]
    notes: tuple[str, ...]


def _range_of(over: Any) -> tuple[Expr, Expr, Expr]:
    parts: Sequence[Any] = ()
    if isinstance(over, str):
        name, _, ends = over.partition("=")
        parts = [name.strip(), *ends.split(":")]
    elif isinstance(over, Mapping) and len(over) == 1:
        ((name, ends),) = over.items()
        parts = [name, *ends] if isinstance(ends, list | tuple) else ()
    elif isinstance(over, list | tuple):
        parts = over
    if len(parts) != 3 or not all(str(part).strip() for part in parts):
        raise InputError(f"Cannot read the range {over!r}. Write NAME=LOW:HIGH, as in b=1.1:2.")
    low, high = (expression(end, "An end of the range") for end in parts[1:])
    if variables(low + high) or low.is_infinite or high.is_infinite or order(low, high) >= 0:
        raise InputError(f"The range {over!r} needs two finite numbers, the lower one first.")
    low, high = (
        end if end.is_Rational else sympy.Rational(str(end.evalf(17))) for end in (low, high)
    )
    return symbol(plain_name(str(parts[0]))), low, high


def _require_parameter(problem: Problem, scheme: Scheme, name: Expr) -> None:
    indirect = {s for value in problem.parameters.values() for s in variables(value)}
    known = {s.name for s in problem.names | indirect}
    if name.name not in known and name not in symbols_of([*scheme.given.values()]):
        hint = suggestion(name.name, known) if known else "Write a name in place of a number."
        raise InputError(f"The problem has no parameter called {name} to sweep. {hint}")
    for other in sorted(s.name for s in problem.symbols - {name}):
        raise InputError(
            f"A sweep varies only {name}. Give {other} a value, as in --set {other}=1."
        )


def _reading(problem: Problem, scheme: Scheme, moment: Expr, name: Expr, value: Expr) -> Reading:
    rate = None
    try:
        fixed = problem.given({name: value})
        found = study(fixed)
        rate = found.rate
        judgement = found.judgement(scheme_of(scheme, fixed), moment)
    except PrecisionError as fault:
        return Reading(value, Verdict.UNDECIDED, rate, note=str(fault))
    except Error as fault:
        return Reading(value, rate=rate, note=str(fault))
    gap = found.gap(judgement, moment)
    return Reading(value, judgement.verdict, rate, judgement.moment_rate, gap, study=found)


def _assessed(scheme: Scheme, moment: Expr, reading: Reading, digits: int) -> Row:
    """A row, with the evidence that `check` would give it. No certificate covers a switch."""
    if reading.verdict in (None, Verdict.UNDECIDED) or reading.study is None:
        return _row(reading, Evidence.NUMERICAL if reading.verdict else None, digits)
    chosen = scheme_of(scheme, reading.study.problem)
    try:
        fields = Assessor(reading.study, digits, bool(chosen.given)).verdict(chosen, moment)
    except PrecisionError as fault:
        return _row(
            Reading(reading.value, Verdict.UNDECIDED, note=str(fault)), Evidence.NUMERICAL, digits
        )
    row = _row(reading, fields["evidence"], digits)
    return replace(row, **{key: fields[key] for key in ("verdict", "moment_rate", "gap")})


def _condition(
    problem: Problem, scheme: Scheme, moment: Expr, name: Expr, span: Interval
) -> tuple[Expr, list[Switch], list[Expr]] | None:
    """When the scheme is efficient, the ends of that set, and values at which to test it."""
    free = symbol(f"{name}_swept")  # The name itself may have a value already.
    opened = problem.given({name: free})
    within = [free > span.low, free < span.high]
    found = SymbolicStudy(opened, kind_of(opened).solution, None, within, [free])
    if (efficiency := found.efficiency(scheme.changed(opened.resolved), moment)) is None:
        return None
    needed, probes = efficiency
    switches = [
        Switch(part.end(side), _VERDICTS[side > 0], _VERDICTS[side < 0])
        for part in (solution_set(needed, free, span) if variables(needed) else ())
        for side in (-1, 1)
        if part.end(side) not in (span.low, span.high)
    ]
    return needed.xreplace({free: name}), switches, [values[free] for values in probes]


def _by_algebra(
    problem: Problem, scheme: Scheme, moment: Expr, name: Expr, track: Track
) -> list[Switch] | None:
    """Every switch exactly, if efficiency has a condition that the readings bear out."""
    span = Interval(track.grid[0].value, track.grid[-1].value)
    found = attempt(lambda: _condition(problem, scheme, moment, name, span), _ALGEBRA_SECONDS)
    if found is None:
        return None
    needed, switches, probes = found
    for value in probes:
        if value.is_Rational:
            track.at(value)
    for switch in switches:
        track.look_around(switch.value)
    borne_out = (
        row.verdict == _VERDICTS[evaluate(needed, {name: row.value}) == sympy.true]
        for row in track.readings[1:-1]
        if row.verdict != Verdict.UNDECIDED
    )
    return switches if all(borne_out) else None


def _joined(switches: Sequence[Switch]) -> Iterator[Switch]:
    """Two switches at one value mean that the verdict differs at that value alone."""
    rising = ascending(switches, key=lambda switch: switch.value)
    while rising:
        first = rising.pop(0)
        if rising and order(first.value, rising[0].value) == 0:
            second = rising.pop(0)
            first = Switch(first.value, first.below, second.above, first.is_extrapolated)
        yield first


def _switches(track: Track, exact: list[Switch] | None) -> list[Switch]:
    if exact is None:
        track.look_between()
    found = list(track.isolated_zeros()) if exact is None else list(exact)
    for left, right in list(track.brackets()):
        between = Interval.closed(left.value, right.value)
        if not any(switch.value in between for switch in exact or ()):
            found += filter(None, [track.switch(left, right)])
    return list(_joined(found))


def _notes(track: Track, switches: Sequence[Switch], name: Expr, exact: bool) -> Iterator[str]:
    for verdict, run in groupby(track.grid, key=lambda row: row.verdict):
        rows = list(run)
        ends = " to ".join(dict.fromkeys(brief(row.value) for row in (rows[0], rows[-1])))
        if verdict is None:
            yield f"No verdict at {name} = {ends}. {rows[0].note}"
        elif verdict == Verdict.UNDECIDED and len(rows) > 1 and not exact:
            yield f"The verdict is undecided at {name} = {ends}, so switches there may be missed."
    for switch in switches:
        if switch.below == switch.above:
            how = ", to the digits shown" if isinstance(switch.value, Measured) else ""
            yield f"The gap closes at {name} = {brief(switch.value)} alone{how}."
        elif switch.is_extrapolated:
            yield f"The switch near {brief(switch.value)} is where the gap was found to vanish."
        if isinstance(switch.value, Measured):
            is_zero = to_rational(switch.value) == 0
            if not is_zero and switch.value.error > abs(switch.value.value) / 10**_WANTED_DIGITS:
                yield (
                    f"The verdict is undecided around the switch near {brief(switch.value)}, "
                    "so only the digits shown could be found."
                )


def _shown(value: Expr | None, digits: int) -> Real | None:
    return None if value is None else real(value, digits)


def _row(reading: Reading, evidence: Evidence | None, digits: int) -> Row:
    return Row(
        value=real(reading.value, max(digits, 17)),
        rate=_shown(reading.rate, digits),
        moment_rate=_shown(reading.moment_rate, digits),
        gap=_shown(reading.gap, digits),
        verdict=reading.verdict,
        evidence=evidence,
        note=reading.note,
    )


def _grid(low: Expr, high: Expr, points: int) -> list[Expr]:
    """Evenly spaced, but for rounding to short decimals."""
    step = (high - low) / (points - 1)
    unit = sympy.Integer(10) ** (math.floor(math.log10(step.p) - math.log10(step.q)) - 2)
    return [low, *(round((low + k * step) / unit) * unit for k in range(1, points - 1)), high]


@isolated
def sweep(
    problem: Problem,
    over: Any,
    scheme: Any = "twist",
    *,
    points: int = _USUAL_POINTS,
    moment: Any = TWO,
    digits: int = DIGITS,
    progress: Callable[[float, str], None] | None = None,
) -> Sweep:
    """The rate and the gap at evenly spaced values, and each value at which the verdict changes.

    `over` is "NAME=LOW:HIGH", or (name, low, high).

    >>> from lda import SampleMean
    >>> found = sweep(SampleMean("Normal(1, 1)", "x <= a or x >= 1.2"), "a=0:0.75", points=4)
    >>> found.switches[0].exact
    2/5
    """
    problem, digits, moment = problem_of(problem), digits_of(digits), moment_of(moment)
    chosen, (name, low, high) = as_scheme(scheme), _range_of(over)
    _require_parameter(problem, chosen, name)
    grid = _grid(low, high, whole(points, "points", MOST_POINTS, least=2))

    def read(value: Expr) -> Reading:
        if progress:
            progress(
                grid.index(value) / len(grid) if value in grid else 1, f"{name} = {brief(value)}"
            )
        return _reading(problem, chosen, moment, name, value)

    track = Track(read, grid)
    if all(row.verdict is None for row in track.grid):
        raise InputError(
            f"No value in the range has a verdict. At {brief(low)}: {track.grid[0].note}"
        )
    exact = _by_algebra(problem, chosen, moment, name, track)
    switches = _switches(track, exact)
    changes = tuple(
        Change(
            value=real(s.value, digits), below=s.below, above=s.above, evidence=Evidence.NUMERICAL
        )
        for s in switches
    )
    return Sweep(
        **echo(
            problem, digits, scheme=chosen, points=None if len(grid) == _USUAL_POINTS else len(grid)
        ),
        over=name.name,
        scheme=str(chosen),
        moment=real(moment, digits),
        rows=tuple(_assessed(chosen, moment, reading, digits) for reading in track.grid),
        switches=tuple(change.value for change in changes),
        changes=changes,
        notes=tuple(_notes(track, switches, name, exact is not None)),
    )
