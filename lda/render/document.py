"""What each kind of result says, and in what order."""

from collections.abc import Callable, Iterator
from typing import Any

from lda.render import answers, tails
from lda.render.abbreviations import abbreviated
from lda.render.blocks import (
    Answer,
    Block,
    Cell,
    Data,
    Facts,
    Formula,
    Heading,
    Outcome,
    Paragraph,
    Table,
    spans,
)
from lda.render.explanation import explanation
from lda.render.numbers import NOTHING, abridged, count, joined, number, percent, rounded

_LONGEST_LAW = 400
_MOST_IN_A_CELL = 2
"""More numbers than these would push the gap off the page."""
_BOUNDS = {"moment_rate": "≥ ", "gap": "≤ "}
_NUMBERS = ("parameter", "moment_rate", "gap", "witness")


def _file(file: Data) -> str:
    headings = [*map(repr, file["headings"][:8]), *["…"] * (len(file["headings"]) > 8)]
    under = f"under {', '.join(headings)}" if headings else "with no heading"
    return f"{file['rows']:,} row{'s' * (file['rows'] != 1)} of {file['path']}, {under}"


def _problem(result: Data) -> Iterator[Block]:
    law = result["law"]
    rows: list[tuple[str, Cell]] = [
        ("law", law if len(law) <= _LONGEST_LAW else law[:_LONGEST_LAW] + " …"),
        *(("read", _file(file)) for file in result.get("files", ())),
        ("mean", number(result["mean"], 8)),
        ("variance", number(result["variance"], 8)),
    ]
    rows += [("event", result["event"])] if result["event"] else []
    rows += [("assuming", result["problem"]["assume"])] if "assume" in result["problem"] else []
    yield from (Heading("Problem"), Facts(rows))


def _lines(lines: Data) -> list[tuple[str, Cell]]:
    def cell(name: str, value: Any) -> Cell:
        return Formula(value) if name == "domain" else number(value)

    return [(line["label"], cell(name, line["value"])) for name, line in lines.items()]


def _derivation(result: Data) -> Iterator[Block]:
    def formula(value: Any) -> Cell:
        if isinstance(value, list):
            return ("(", *joined(map(Formula, value)), ")")
        return "no closed form" if value is None else Formula(value)

    rows = [
        ("Λ(θ)", formula(result["cgf"] or result["cgf_integral"])),
        ("finite for", Formula(result["domain"])),
        ("Λ*(x)", formula(result["rate_function"])),
        ("twist θ(x)", formula(result["twist"])),
        ("twisted law", result["twisted_law"] or "not a named law"),
    ]
    yield from (Heading("Derivation"), Facts(rows))
    if result["at"]:
        yield from (Heading("At one point"), Facts(_lines(result["at"])))


def _is_long(value: Any) -> bool:
    return isinstance(value, list) and len(value) > _MOST_IN_A_CELL


def _entry(scheme: Data, key: str) -> Cell:
    return "see below" if _is_long(scheme[key]) else _bounded(scheme, key, 5)


def _schemes(result: Data) -> Iterator[Block]:
    schemes, moment = result["schemes"], result["moment"]["value"]
    yield Heading("Schemes" if moment == "2" else f"Schemes, for moment {moment}")
    columns = () if answers.is_symbolic(result) else _NUMBERS  # Formulas are too wide for a table.
    yield Table(
        ["scheme", "verdict", *(column.replace("_", " ") for column in columns)],
        [
            [name, answers.outcome(s), *(_entry(s, c) for c in columns)]
            for name, s in schemes.items()
        ],
    )

    def details(scheme: Data) -> list[tuple[str, Cell]]:
        left_out = (key for key in _NUMBERS if key not in columns or _is_long(scheme[key]))
        listed = "parameter" if "twists" in scheme["derivation"] else None
        keys = (key for key in left_out if scheme[key] and key != listed)
        return [
            *_scheme_lines(scheme),
            *((k.replace("_", " "), _bounded(scheme, k)) for k in keys),
        ]

    rows: list[tuple[str, Cell]] = []
    told: dict[str, str] = {}
    for name, scheme in schemes.items():
        is_worse = answers.is_worse_than_plain(scheme, result["rate"])
        reason = scheme["reason"] + " It is worse than plain Monte Carlo." * is_worse
        first = told.setdefault(reason, name)
        rows.append((name, reason if first == name else f"As for {first}."))
        said = details(schemes[first]) if first != name else []
        news = (line for line in details(scheme) if line not in said)
        rows += [("", (f"{label}: ", *spans(cell))) for label, cell in news]
    yield Facts(rows)


def _scheme_lines(scheme: Data) -> list[tuple[str, Cell]]:
    condition = [("efficient if", Formula(scheme["condition"]))] if scheme["condition"] else []
    return [*condition, *_lines(scheme["derivation"])]


def _approximation(result: Data, schemes: Data) -> Iterator[Block]:
    found = result["approximation"]
    if not found:
        return
    rows: list[tuple[str, Cell]] = []
    if found["method"]:
        rows.append(("probability", f"{found['probability']}  ({found['method']})"))
    rows += [("Chernoff bound", found["chernoff_bound"])] if found["chernoff_bound"] else []
    counts = [
        f"{name} {count(scheme['samples_needed'])}"
        for name, scheme in schemes.items()
        if scheme["samples_needed"]
    ]
    rows += [(f"samples for ± {percent(found['relative_error'])}", ";  ".join(counts))] * any(
        counts
    )
    if rows:
        yield from (Heading(f"Predicted at n = {found['n']}"), Facts(rows))


def _analysis(result: Data) -> Iterator[Block]:
    rows, points = _lines(result["derivation"]), result["points"]
    times = bool(result["time"])
    if len(points) > times:
        shown = [number(point, alone=len(points) == 1) for point in points[:8]]
        label = "minimiser" if len(points) == 1 else f"{len(points)} minimisers"
        rows.append((label, joined([*shown, *["…"] * (len(points) > 8)], ";  ")))
    rows += [("time t*", number(result["time"]))] if times else []
    rows += [("twist θ*", number(result["twist"]))] if result["twist"] else []
    rows.append(("rate", (*spans(number(result["rate"])), f"  ({result['evidence']})")))
    yield from (Heading("Derivation"), Facts(rows))
    yield from _schemes(result)
    yield from _approximation(result, result["schemes"])


def _verification(result: Data) -> Iterator[Block]:
    rows = [[c["claim"], (Outcome(c["status"]),), c["reason"]] for c in result["claims"]]
    yield from (Heading("Verification"), Facts([("status", (Outcome(result["status"]),))]))
    yield Table(["claim", "status", "reason"], rows)


def _bounded(verdict: Data, key: str, digits: int | None = None) -> Cell:
    """A number of a verdict, with a sign before it if it is only a bound."""
    sign = _BOUNDS.get(key, "") if verdict.get("lower_bound") and verdict[key] else ""
    return (sign, *spans(number(verdict[key], digits))) if sign else number(verdict[key], digits)


def _check(result: Data) -> Iterator[Block]:
    rows = [("verdict", answers.outcome(result)), ("reason", result["reason"])]
    rows += [("moment", number(result["moment"]))] if result["moment"]["value"] != "2" else []
    for key in ("parameter", "rate", "moment_rate", "gap", "witness"):
        rows += [(key.replace("_", " "), _bounded(result, key))] if result[key] else []
    yield from (Heading(f"Scheme {result['scheme']}"), Facts([*rows, *_scheme_lines(result)]))
    yield from _approximation(result, {result["scheme"]: result})


def _estimate(result: Data) -> Iterator[Block]:
    probability = rounded(result["probability"], 4) if result["probability"] else "no hits"
    error = f" ± {percent(result['relative_error'])}" if result["relative_error"] else ""
    rows: list[tuple[str, Cell]] = [
        ("probability", probability + error),
        ("95 % interval", " to ".join(rounded(end, 4) for end in result["interval"])),
        ("log probability", rounded(result["log_probability"], 9)),
        ("scheme", result["scheme"]),
        (
            "samples",
            f"{result['samples']:,}, with {result['hits']:,} hits, "
            f"worth {result['effective_sample_size']:,.0f} equal weights",
        ),
        ("stopped", f"{answers.STOPPED[result['stopped']]}, after {result['seconds']:.3g} s"),
        ("seed", str(result["seed"])),
    ]
    rows += [(key.replace("_", " "), number(value)) for key, value in result["details"].items()]
    yield from (Heading(f"Estimate at n = {result['n']}"), Facts(rows))


def _validation(result: Data) -> Iterator[Block]:
    has_exact = any(row.get("exact_probability") for row in result["rows"])
    yield Heading(f"Simulation of {result['scheme']}, which the theory calls {result['verdict']}")
    yield Table(
        [
            "n",
            "probability",
            "error",
            *["exact"] * has_exact,
            "sampled by",
            "log second moment",
            "relative variance",
            "predicted",
        ],
        [
            [
                rounded(row["n"], 8),
                rounded(row["probability"], 4),
                percent(row["relative_error"]),
                *[rounded(row.get("exact_probability"), 4)] * has_exact,
                row["scheme"],
                rounded(row["log_second_moment"], 6),
                rounded(row["relative_variance"], 3),
                rounded(row["predicted_relative_variance"], 3),
            ]
            for row in result["rows"]
        ],
    )
    yield Table(
        ["", "predicted", "fitted", "standard error", "tolerance", ""],
        [
            [
                key.replace("_", " "),
                number(result[key]["predicted"], 6),
                rounded(result[key]["fitted"], 5),
                rounded(result[key]["standard_error"], 2),
                rounded(result[key]["tolerance"], 2),
                Outcome(result[key]["status"]) if result[key]["status"] else NOTHING,
            ]
            for key in ("rate", "moment_rate")
        ],
    )
    if weights := result["weights"]:
        found = " and ".join(
            f"{r['scheme']} gives {rounded(r['probability'], 4)}" for r in weights["rows"]
        )
        apart = f"{abs(weights['standard_errors']):.1f} standard errors apart"
        yield Paragraph(f"Weights: at n = {weights['rows'][0]['n']}, {found}, {apart}.")
    yield Paragraph(("Status: ", Outcome(result["status"]), f" (seed {result['seed']})"))


def _sweep(result: Data) -> Iterator[Block]:
    name, columns = result["over"], ("rate", "moment_rate", "gap")
    yield Heading(f"Scheme {result['scheme']} along {name}")
    yield Table(
        [name, *(column.replace("_", " ") for column in columns), "verdict"],
        [
            [
                rounded(row["value"]["value"], 10),
                *(number(row[column], 6) for column in columns),
                answers.outcome(row) if row["verdict"] else NOTHING,
            ]
            for row in result["rows"]
        ],
    )
    rows: list[tuple[str, Cell]] = [
        (
            f"{change['below']} to {change['above']}",
            (f"at {name} = ", *spans(number(change["value"])), f"  ({change['evidence']})"),
        )
        for change in result["changes"]
    ]
    yield Facts(rows) if rows else Paragraph("No change of the verdict was found in this range.")


_KINDS: dict[str, tuple[Callable[[Data], Iterator[Cell]], Callable[[Data], Iterator[Block]]]] = {
    "derivation": (answers.derivation, _derivation),
    "analysis": (answers.analysis, _analysis),
    "check": (answers.check, _check),
    "estimate": (answers.estimate, _estimate),
    "probability": (tails.probability_answer, tails.probability),
    "quantile": (tails.quantile_answer, tails.quantile),
    "validation": (answers.validation, _validation),
    "sweep": (answers.sweep, _sweep),
    "verification": (answers.verification, _verification),
}
"""For each kind of result, its opening lines and its details."""


def _named(result: Data) -> dict[str, str]:
    """The formulas that an analysis shows under a name of their own."""
    twist = result.get("twist") if result["kind"] == "analysis" else None
    reals = {"t_star": result.get("time"), "theta_star": twist and len(twist) == 1 and twist[0]}
    return {real["exact"]: name for name, real in reals.items() if real and not real["value"]}


def document(result: Data) -> list[Block]:
    """The blocks for a result's `to_dict()`."""
    result = result if "digits" in result.get("options", {}) else abridged(result)
    answer, details = _KINDS[result["kind"]]
    title = result["problem"].get("title")
    blocks = [
        *([Heading(title, level=1)] if title else []),
        Answer(list(answer(result))),
        *(Paragraph(("Warning: ", w), warning=True) for w in result.get("warnings", ())),
        *_problem(result),
        *details(result),
        *(Paragraph(("Note: ", note)) for note in result.get("notes", ())),
    ]
    steps, digits = result.get("explanation"), result.get("options", {}).get("digits")
    explained = (
        [
            Heading("Explanation"),
            *explanation(steps, int(digits) if str(digits).isdecimal() else None),
        ]
        if steps
        else []
    )
    return abbreviated([*blocks, *explained], _named(result))
