"""What the results of `probability` and `quantile` say."""

from collections.abc import Iterator
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from lda.render.blocks import Block, Cell, Data, Facts, Heading
from lda.render.numbers import number, rounded

_EVIDENCE = {
    "enclosure": "Every digit is proved (enclosure).",
    "numerical": "The digits are those within a numerical estimate of the error, not a proof.",
}


def _digits(real: Data) -> str:
    return rounded(real["value"], real.get("digits"))


def _interval(result: Data, real: Data) -> str:
    """Rounded outwards, if the number itself is shown with fewer digits than it has."""

    def end(text: str, rounding: str) -> str:
        if "digits" not in real:
            return text
        context = Context(real["digits"] + 1, rounding, MIN_EMIN, MAX_EMAX)
        return f"{context.plus(Decimal(text)):g}" if len(text) > real["digits"] + 2 else text

    low, high = result["interval"]
    return f"[{end(low, ROUND_FLOOR)}, {end(high, ROUND_CEILING)}]"


def probability_answer(result: Data) -> Iterator[Cell]:
    if result["probability"]["value"] is None:
        within = _interval(result, result["probability"])
        yield f"Probability within {within} at n = {result['n']}. No digit of it is known."
        return
    yield f"Probability {_digits(result['probability'])} at n = {result['n']}."
    yield _EVIDENCE[result["evidence"]]


def probability(result: Data) -> Iterator[Block]:
    rows: list[tuple[str, Cell]] = [
        ("interval", _interval(result, result["probability"])),
        ("logarithm", number(result["log_probability"])),
        ("method", result["method"]),
    ]
    yield from (Heading("Probability"), Facts(rows))


def quantile_answer(result: Data) -> Iterator[Cell]:
    level, tail, n = _digits(result["quantile"]), _digits(result["tail"]), result["n"]
    if n is None:
        yield f"Capital {level}: the least with a probability of ruin of at most {tail}."
    else:
        quantity = "the law" if n == 1 else f"the mean of {n}"
        yield f"Quantile {level}: {quantity} exceeds it with a probability of at most {tail}."
    yield f"Expected shortfall {_digits(result['shortfall'])}."
    yield _EVIDENCE[result["evidence"]]


def quantile(result: Data) -> Iterator[Block]:
    rows = [("interval", _interval(result, result["quantile"])), ("method", result["method"])]
    yield from (Heading("Quantile"), Facts(rows))
