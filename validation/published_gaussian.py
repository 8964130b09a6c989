"""The numbers that Baldi and Pacchiarotti (2006) print, beside ours.

    python -m validation.published_gaussian

The exit status is 1 if one of ours differs from the paper's by more than a unit in its last place.
"""

import sys
from collections.abc import Iterator
from decimal import Decimal

import lda
from validation.tables import begin, row

REMARK_8_1 = "shift(after=4.7 * (t - t_star)**0.01 * t**0.2)"


def linear_factor(hurst: float) -> float:
    check = lda.check(lda.Crossing(lda.FractionalBrownianMotion(hurst), "1 + t", "inf"), "linear")
    return float(check.moment_rate) / (2 * float(check.rate))


def comparisons() -> Iterator[tuple[str, str, str, object]]:
    """The place, the quantity, the printed value and ours."""
    for figure, power, printed in ((1, 0.83, "0.439"), (2, 0.8, "0.48")):
        problem = lda.Crossing("BrownianMotion()", f"1 + 3*t**{power}")
        yield f"Figure {figure}", f"t* for α = {power}", printed, lda.check(problem).witness[0]
    yield "Figure 2", "where the minimum is", "1.0", lda.check(problem, "sequential").witness[0]
    problem = lda.Crossing("FractionalBrownianMotion(0.6)", "1 + 3*t")
    linear, remark = lda.check(problem, "linear"), lda.check(problem, REMARK_8_1)
    yield "Figure 6", "the best slope", "4.95", linear.parameter[0]
    yield "Figure 6", "its moment rate", "14.29", linear.moment_rate
    yield "Figure 8", "twice the rate", "14.3588", 2 * float(linear.rate)
    yield "Figure 8", "the moment rate of Remark 8.1", "14.3527", remark.moment_rate
    yield "Figure 8", "where it is attained", "0.526", remark.witness[0]
    yield "Section 8", "c₂²/(2c₂² − 1) at H = 0.6", "0.995", linear_factor(0.6)
    factor, hurst = min((linear_factor(k / 100), k / 100) for k in range(78, 87))
    yield "Figure 7", "the least factor for H > 1/2", "0.9817", factor
    yield "Figure 7", "where it is attained", "0.82", hurst
    ruin = lda.Crossing("FractionalBrownianMotion(0.6)", "1 + t", "inf")
    yield "Section 8", "the best slope for ruin", "1.65", lda.check(ruin, "linear").parameter[0]


def main() -> int:
    begin("Baldi and Pacchiarotti (2006)", "Place", "Quantity", "Printed", "Ours", "Agrees")
    faults = 0
    for place, quantity, printed, ours in comparisons():
        value, last_place = float(str(ours)), 10.0 ** int(Decimal(printed).as_tuple().exponent)
        agrees = abs(value - float(printed)) <= last_place
        faults += not agrees
        row(place, quantity, printed, f"{value:.8g}", "yes" if agrees else "no")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
