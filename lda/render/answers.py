"""The two or three lines that open each kind of result: the number, the verdict, what to run."""

from collections.abc import Iterator

from lda.render.blocks import Cell, Data, Formula, Outcome, Span, spans
from lda.render.numbers import count, joined, number, percent, rounded

STOPPED = {
    "relative_error": "at the requested relative error",
    "samples": "at the sample budget",
    "max_seconds": "at the time budget",
    "interrupted": "by Ctrl-C",
    "exact": "at once: the answer is exact",
}
_LONGEST_FORMULA = 110
"""A longer one would not fit on the line."""
_LONGEST_BESIDE_DIGITS = 24
_SCHEME_WIDTH = 60
_MOST_CHANGES = 3
_MEANINGS = {
    "0": " The probability does not decay exponentially.",
    "inf": " The probability is 0, or decays faster than any exponential.",
}


def outcome(verdict: Data) -> tuple[Span, ...]:
    return Outcome(verdict["verdict"]), f" ({verdict['evidence']})"


def is_worse_than_plain(verdict: Data, rate: Data) -> bool:
    """Plain Monte Carlo has the rate as its moment rate."""
    own, plain = (verdict["moment_rate"] or {}).get("value"), rate["value"]
    return bool(own and plain and not verdict.get("lower_bound") and float(own) < float(plain))


def is_symbolic(result: Data) -> bool:
    verdicts = result.get("schemes", {"": result}).values()
    reals = [result["rate"], *(verdict["moment_rate"] for verdict in verdicts)]
    return any(real and real["value"] is None and real["exact"] for real in reals)


def _formula(text: str) -> Span:
    return Formula(text) if len(text) <= _LONGEST_FORMULA else "see the formula below"


def briefly(real: Data) -> tuple[Span, ...]:
    """A Real for a sentence, which has no room for a long formula."""
    exact = real["exact"] or ""
    if real["value"] is None and exact:
        return (_formula(exact),)
    return spans(number(real if len(exact) <= _LONGEST_BESIDE_DIGITS else {**real, "exact": None}))


def _scheme(text: str) -> str:
    return text if len(text) <= _SCHEME_WIDTH else text.partition("(")[0] + "(…)"


def _rate(result: Data, evidence: str = "") -> Cell:
    found = result.get("approximation") or {}
    is_rough = any("unreliable" in note for note in result.get("notes", ()))
    about = "" if found.get("method") == "exact" else "about "
    at_n = found.get("probability") and (
        f" At n = {found['n']} the probability is {about}{found['probability']}"
        f"{', which is unreliable' * is_rough}."
    )
    bound = found.get("chernoff_bound")
    at_n = at_n or (
        bound and float(bound) < 1 and f" At n = {found['n']} the probability is at most {bound}."
    )
    meaning = at_n or _MEANINGS.get(result["rate"]["value"], "")
    return "Rate: ", *briefly(result["rate"]), f"{evidence}.{meaning}"


def _judged(name: str, verdict: Data, rate: Data) -> tuple[Span, ...]:
    if verdict["verdict"] == "conditional" and verdict["condition"]:
        return f"{_scheme(name)} is efficient if: ", _formula(verdict["condition"])
    worse = ", worse than plain" * is_worse_than_plain(verdict, rate)
    return f"{_scheme(name)} is ", *outcome(verdict), worse


def _verdict_label(result: Data) -> str:
    moment = result["moment"]["value"]
    return "Verdict: " if moment == "2" else f"Verdict for moment {rounded(moment, 6)}: "


def _estimating(result: Data, verdict: Data) -> str:
    if 'CGF("' in result["law"]:
        return "A CGF cannot be sampled: to run estimate, give the law by name or by its density."
    if is_symbolic(result):
        return "Give the parameters values, and run estimate with it."
    if verdict.get("samples_needed") in (None, "inf"):
        return "Run estimate with it."
    samples, error = count(verdict["samples_needed"]), result["approximation"]["relative_error"]
    return f"Run estimate with it: about {samples} samples give ± {percent(error)}."


def derivation(result: Data) -> Iterator[Cell]:
    cgf = result["cgf"] or result["cgf_integral"]
    conjugate, at = result["rate_function"], result["at"]
    yield "Λ(θ): ", _formula(cgf) if cgf else "no closed form", "."
    if "rate" in at:
        x, rate = (briefly(at[key]["value"]) for key in ("x", "rate"))
        yield "Rate at x = ", *x, ": ", *rate, "."
    else:
        shown = _formula(conjugate) if conjugate else "no closed form, so it is computed at each x"
        yield "Rate function Λ*(x): ", shown, "."
    yield "Run analyze with an event, for its rate and a verdict on each scheme."


def analysis(result: Data) -> Iterator[Cell]:
    schemes, best = result["schemes"], result["recommended"]
    chosen = best.partition("(")[0]
    names = [name for name in dict.fromkeys(("twist", chosen)) if name in schemes]
    yield _rate(result, f" ({result['evidence']})")
    if names:
        verdicts = (_judged(name, schemes[name], result["rate"]) for name in names)
        yield _verdict_label(result), *joined(verdicts, "; "), "."
    yield f"Recommended: {_scheme(best)}. {_estimating(result, schemes.get(chosen, {}))}"


def check(result: Data) -> Iterator[Cell]:
    yield _rate(result)
    yield _verdict_label(result), *_judged(result["scheme"], result, result["rate"]), "."
    if result["verdict"] == "efficient":
        yield _estimating(result, result)
    elif result["verdict"] == "conditional" and result["condition"]:
        yield "Run estimate with values that meet the condition."
    elif result.get("alternative"):
        yield f"Efficient instead: {result['alternative']}. {_estimating(result, {})}"
    else:
        yield "Run analyze to compare other schemes."


def _after_estimating(result: Data) -> str:
    if result["stopped"] == "exact":
        return "Nothing more needs to be run."
    if not result["probability"]:
        return "Run analyze to find a scheme that reaches the event."
    if result["warnings"]:
        return "Read the warning before you rely on it. Run analyze to compare other schemes."
    if result["stopped"] in ("max_seconds", "interrupted"):
        return "Run it for longer to narrow the interval."
    return "Run validate to test the scheme at other sizes."


def estimate(result: Data) -> Iterator[Cell]:
    start = f"Probability at n = {result['n']}: "
    interval = " to ".join(rounded(end, 4) for end in result["interval"])
    error = f" ± {percent(result['relative_error'])}" if result["relative_error"] else ""
    found = rounded(result["probability"], 4) + error if result["probability"] else "no hits"
    yield start + found + ("." if result["stopped"] == "exact" else f" (95 % interval {interval}).")
    yield (
        f"Scheme: {_scheme(result['scheme'])}, {result['samples']:,} samples, "
        f"stopped {STOPPED[result['stopped']]}."
    )
    yield _after_estimating(result)


def validation(result: Data) -> Iterator[Cell]:
    rate, status = result["rate"], result["status"]
    fitted = f"{rounded(rate['fitted'], 5)} ± {rounded(rate['tolerance'], 2)} fitted"
    yield (
        "Rate: ",
        *briefly(rate["predicted"]),
        f" predicted, {'none fitted' if rate['fitted'] is None else fitted}.",
    )
    yield (
        "Simulation against theory: ",
        Outcome(status),
        f". The theory calls {_scheme(result['scheme'])} ",
        Outcome(result["verdict"]),
        ".",
    )
    if status == "agrees":
        is_efficient = result["verdict"] == "efficient"
        yield "Run estimate with it." if is_efficient else "Run analyze to compare other schemes."
    elif status == "disagrees":
        yield "Do not rely on the prediction. Run estimate at the n that you need."
    else:
        yield "Run validate for longer, or estimate at the n that you need."


def sweep(result: Data) -> Iterator[Cell]:
    name, changes = result["over"], result["changes"]
    rows = [row for row in result["rows"] if row["rate"]]
    ends = (
        (*spans(number(row["rate"], 6)), f" at {name} = {rounded(row['value']['value'], 10)}")
        for row in rows[:1] + rows[1:][-1:]
    )
    yield "Rate: ", *(joined(ends, ", and ") or ["none in this range"]), "."
    start = f"Verdict: {_scheme(result['scheme'])} "
    if changes:
        switches = (
            (
                Outcome(c["below"]),
                " to ",
                Outcome(c["above"]),
                f" at {name} = ",
                *briefly(c["value"]),
            )
            for c in changes[:_MOST_CHANGES]
        )
        more = "; and more below." if len(changes) > _MOST_CHANGES else "."
        yield start + "goes from ", *joined(switches, "; "), more
    else:
        found = dict.fromkeys(row["verdict"] for row in rows if row["verdict"]) or ["undecided"]
        yield start + "is ", *joined(map(Outcome, found), " or "), " at the values tried."
    yield f"Run check at one value of {name} for the reason and the certificate."


def verification(result: Data) -> Iterator[Cell]:
    statuses = [claim["status"] for claim in result["claims"]]
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
    yield "Status: ", Outcome(result["status"]), f". Claims: {counts or 'none'}."
    yield {
        "verified": "The rate holds, and so does every claim that the file calls proved.",
        "refuted": "Do not rely on this file. Run analyze again on its problem.",
        "unchecked": "Not all of it could be rechecked. Run validate to test it by simulation.",
    }[result["status"]]
