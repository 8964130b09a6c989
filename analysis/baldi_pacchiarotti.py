"""Redraw Figures 1 to 9 of Baldi and Pacchiarotti (2006), and derive their condition α > 3/4.

    python analysis/baldi_pacchiarotti.py FOLDER

The picture is written to FOLDER/baldi_pacchiarotti.png.
"""

import sys
from pathlib import Path

import numpy as np
import sympy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lda

REMARK_8_1 = lda.Shift(after="4.7 * (t - t_star)**0.01 * t**0.2")
FRACTIONAL = lda.Crossing(lda.FractionalBrownianMotion(0.6), "1 + 3*t")
t, k, alpha = sympy.symbols("t k alpha")


def necessary_powers() -> tuple[sympy.Expr, sympy.Set]:
    """The master function's second derivative at t*, and the α for which that is positive."""
    problem = lda.Crossing(
        "BrownianMotion()", "1 + k*t**alpha", "inf", assume="k > 0 and 1/2 < alpha < 1"
    )
    master = lda.master_function(problem, "sequential")
    # Rescaling time changes only k, so take the k that makes t* = 1.
    (steepness,) = sympy.solve(((1 + k * t**alpha) / sympy.sqrt(t)).diff(t).subs(t, 1), k)
    bend = sympy.factor(master.diff(t, 2).subs(t, 1).subs(k, steepness))
    return bend, sympy.solveset(bend > 0, alpha, sympy.Interval.open(sympy.S.Half, sympy.oo))


def draw_master(
    axes: Axes, problem: lda.Crossing, scheme: object, low: float, high: float, ceiling: bool
) -> None:
    """The master function and its infimum; with `ceiling`, also e(t)²/K(t, t) above it."""
    check, times = lda.check(problem, scheme), np.linspace(low, high, 241)
    master = sympy.lambdify(t, lda.master_function(problem, scheme), "mpmath")
    axes.plot(times, [float(master(time)) for time in times], label="master function")
    if ceiling:
        above = problem.boundary**2 / problem.model.variance
        (variable,) = above.free_symbols
        axes.plot(times, sympy.lambdify(variable, above)(times), ":", label="e(t)²/K(t, t)")
    axes.axhline(2 * float(check.rate), color="grey", linewidth=0.8, label="twice the rate")
    lowest = float(check.witness[0]), float(check.moment_rate)
    axes.plot(*lowest, "ko", markersize=4, label=f"{lowest[1]:.4f} at t = {lowest[0]:.3f}")
    axes.set_xlabel("t")
    axes.legend(fontsize=8)


def clock_constants(hursts: np.ndarray) -> np.ndarray:
    """c₂², from the master function of a unit slope: at t = 1 it is (e(1) + 1)²/2 − c₂²."""
    problems = (lda.Crossing(lda.FractionalBrownianMotion(hurst), "1") for hurst in hursts)
    return np.array([2 - float(lda.master_function(p, "linear(1)", at=1)) for p in problems])


def figures() -> Figure:
    figure = Figure(figsize=(13, 10.5), layout="constrained")
    axes = dict(enumerate(figure.subplots(3, 3).flat, start=1))
    for number, power, low in ((1, "0.83", 0.3), (2, "0.8", 0.3), (3, "0.7", 0.35)):
        problem = lda.Crossing("BrownianMotion()", f"1 + 3*t**{power}")
        draw_master(axes[number], problem, "sequential", low, 1, ceiling=False)
        axes[number].set_title(f"{number}. Brownian motion, drift a*, α = {power}")
    hursts = np.arange(4, 100, 2) / 100
    clock = clock_constants(hursts)
    curves = {
        4: ("c₂²", clock),
        5: ("K_H = 2H(2 − 2H)c₂² − 1", 2 * hursts * (2 - 2 * hursts) * clock - 1),
        7: ("c₂²/(2c₂² − 1)", clock / (2 * clock - 1)),
    }
    for number, (title, values) in curves.items():
        axes[number].plot(hursts, values)
        axes[number].set(title=f"{number}. {title}", xlabel="H")
    for number, scheme, title, low, high in (
        (6, "linear", "the best slope", 0.25, 1),
        (8, REMARK_8_1, "the shift of Remark 8.1", 0.25, 1),
        (9, REMARK_8_1, "the same, near t*", 0.47, 0.58),
    ):
        draw_master(axes[number], FRACTIONAL, scheme, low, high, ceiling=True)
        axes[number].set_title(f"{number}. H = 0.6, {title}")
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    bend, allowed = necessary_powers()
    print(f"At t* the master function has the second derivative {bend}, positive on {allowed}.")
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    figures().savefig(folder / "baldi_pacchiarotti.png", dpi=110)
