"""Pictures that need only a result's own numbers: a validation, an estimate and a sweep."""

import math
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise

import numpy as np

from lda.calculus.arithmetic.floats import Array
from lda.render.blocks import Data
from lda.render.pictures import Bands, Curve, Dots, Mark, Panel, Role, Rule, Verbatim
from lda.workflow.pictures.subject import nothing_to_draw, padded

_Z95 = 1.96
_LOG10 = math.log(10)
_SERIES: dict[str, tuple[str, str, str, Role, Role]] = {
    "rate": ("probability", "log_probability", "relative_error", "measured", "function"),
    "moment_rate": (
        "second moment",
        "log_second_moment",
        "second_moment_error",
        "measured moment",
        "moment",
    ),
}


def number(real: Data | None) -> float:
    return math.nan if not real or real["value"] is None else float(real["value"])


def _signed(rate: float) -> str:
    return f"{rate:#.4g}".replace("-", "−")


def _fitted(n: Array, values: Array, errors: Array, rate: float, at: Array) -> Array:
    """−n · rate + b · log n + c + d/n, with the rate that the validation fitted."""

    def columns(sizes: Array) -> Array:
        return np.array([np.log(sizes / n[-1]), np.ones_like(sizes), n[-1] / sizes]).T

    weights = 1 / np.maximum(errors, 1e-9)
    rest = np.linalg.lstsq(columns(n) * weights[:, None], (values + n * rate) * weights)[0]
    return np.asarray(columns(at) @ rest - at * rate)


def validation_panels(result: Data) -> list[Panel]:
    """On the scale of the decay no error bar can be seen, so a second panel takes the decay out."""
    decay: list[Mark] = []
    rest: list[Mark] = []
    for key, (name, column, error, dots, curve) in _SERIES.items():
        rows = [(r["n"], r[column], r[error] or 0) for r in result["rows"] if r[column] is not None]
        if not rows:
            continue
        n, values, errors = np.array(rows, dtype=float).T
        predicted, fitted = number(result[key]["predicted"]), result[key]["fitted"]
        at, label = np.linspace(n[0], n[-1], 100), f"fitted rate {_signed(fitted or 0)}"
        twin = " " * (key != "rate")  # Equal labels would share one entry of the legend.
        fit = at * np.nan if fitted is None else _fitted(n, values, errors, fitted, at)
        decay.append(Dots(n, values / _LOG10, dots, name, _Z95 * errors / _LOG10))
        decay.append(Curve(at, fit / _LOG10, curve, label + twin))
        if math.isfinite(predicted):
            decay.append(
                Curve(
                    [0, n[-1]],
                    [0, -predicted * n[-1] / _LOG10],
                    "bound",
                    f"predicted {_signed(predicted)}{twin}",
                )
            )
            rest.append(Dots(n, values + n * predicted, dots, name, _Z95 * errors))
            rest.append(Curve(at, fit + at * predicted, curve))
    if not decay:
        raise nothing_to_draw("no sample hit the event. Allow more time.")
    first = "Simulated values with 95 % error bars, the fitted decay, and the predicted slopes."
    second = (
        "The same with the predicted decay taken out. If the prediction is right, what is left "
        "changes only like log n; an error in the rate would add a straight line."
    )
    panels = [Panel(decay, "$n$", r"$\log_{10}$ of the value", first)]
    return panels + [Panel(rest, "$n$", r"$\log$ of the value $+\ n\cdot$rate", second)] * bool(
        rest
    )


def estimate_panel(result: Data, rate: float) -> Panel:
    n = float(result["n"])
    low, high = (float(Decimal(end).log10()) for end in result["interval"])
    marks: list[Mark] = [
        Curve(
            [0, 1.15 * n],
            [0, -1.15 * n * rate / _LOG10],
            "function",
            r"$\exp(-n\cdot\mathrm{rate})$",
        )
    ]
    caption = "The estimate with its 95 % interval, against the exponential decay alone."
    if result["log_probability"] is None:
        marks.append(Dots([n], [high], "witness", "no hits: upper end of the interval"))
        caption = "No sample hit the event, so there is only an upper bound on its probability."
    else:
        value = result["log_probability"] / _LOG10
        # An interval that reaches 0 runs off the bottom of the panel.
        bars = [[max(value - max(low, 1.2 * value - 3), 0)], [max(high - value, 0)]]
        marks.append(Dots([n], [value], "measured", "estimate", bars))
    return Panel(marks, "$n$", r"$\log_{10}$ of the probability", caption, (0, 1.15 * n))


def _verdict_bands(rows: Sequence[Data], switches: Sequence[float]) -> list[Mark]:
    """Between two rows a verdict holds up to the switch, or else halfway."""
    x = [number(row["value"]) for row in rows]
    cuts = [next((s for s in switches if a <= s <= b), (a + b) / 2) for a, b in pairwise(x)]
    stretches: dict[str, list[tuple[float, float]]] = {}
    for row, (low, high) in zip(rows, pairwise([x[0], *cuts, x[-1]]), strict=True):
        found = stretches.setdefault(row["verdict"], [])
        found.append((found.pop()[0] if found and found[-1][1] == low else low, high))
    roles: tuple[Role, ...] = ("efficient", "inefficient", "undecided")
    return [Bands(stretches[role], role, role) for role in roles if role in stretches]


def _through_switches(result: Data) -> tuple[Array, Array, Array]:
    """The parameter, the rate and the gap, which stays 0 right up to a switch from efficient."""
    x, rate, gap = (
        np.array([number(row[key]) for row in result["rows"]]) for key in ("value", "rate", "gap")
    )
    ends = [c for c in result["changes"] if "efficient" in (c["below"], c["above"])]
    more = np.setdiff1d([number(change["value"]) for change in ends], x)
    at = np.searchsorted(x, more)
    return (
        np.insert(x, at, more),
        np.insert(rate, at, np.interp(more, x, rate)),
        np.insert(gap, at, 0),
    )


def sweep_panels(result: Data) -> list[Panel]:
    rows, switches = result["rows"], [number(switch) for switch in result["switches"]]
    x, rate, gap = _through_switches(result)
    name, window, order = Verbatim(result["over"]), (x[0], x[-1]), number(result["moment"])
    label = (
        "switch at " + ", ".join(f"{s:.6g}" for s in switches) if len(switches) < 3 else "switch"
    )
    common = _verdict_bands(rows, switches)
    rules = [Rule(switch, "bound", label, upright=True) for switch in switches]
    top = padded([0, *gap])[1]
    infinite = Dots(x, np.where(np.isinf(gap), top, np.nan), "witness", "infinite gap")
    gaps: list[Mark] = [Curve(x, gap, "moment", "gap"), infinite, *rules, *common]
    rates: list[Mark] = [
        Curve(x, order * rate, "function", rf"${order:g}\times$rate"),
        Curve(x, order * rate - gap, "moment", "moment rate"),
        *(Rule(switch, "bound", upright=True) for switch in switches),
    ]
    first = f"The gap of {result['scheme']} along {name}. It is efficient where the gap is 0."
    second = "The moment rate against its bound. The gap is the distance between them."
    return [
        Panel(gaps, name, "gap", first, window, (-0.05 * top, top)),
        Panel(rates, name, "rate of decay", second, window),
    ]
