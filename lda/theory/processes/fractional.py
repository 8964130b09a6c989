"""Fractional Brownian motion through its fundamental martingale M (Norros and others, 1999).

Equation numbers are those of Baldi and Pacchiarotti (2006).
"""

from sympy import Expr, gamma, hyper

from lda.calculus.arithmetic.constants import HALF


def clock_constant(hurst: Expr) -> Expr:
    """c₂², with E[Mₜ²] = c₂² t^(2 − 2H): equation (6.2)."""
    return gamma(3 * HALF - hurst) / (2 * hurst * gamma(hurst + HALF) * gamma(3 - 2 * hurst))


def clock_speed(hurst: Expr, s: Expr) -> Expr:
    """d⟨M⟩/ds."""
    return (2 - 2 * hurst) * clock_constant(hurst) * s ** (1 - 2 * hurst)


def kernel(hurst: Expr, t: Expr, lag: Expr) -> Expr:
    """z(t, t − lag), where Xₜ = ∫ z(t, s) dMₛ: equation (6.4)."""
    return 2 * hurst * lag ** (hurst - HALF) * t ** (hurst - HALF) * _series(hurst, lag / t)


def _series(hurst: Expr, y: Expr) -> Expr:
    return hyper([HALF - hurst, 1], [hurst + HALF], y)


def prediction_variance(hurst: Expr, target: Expr, t: Expr) -> Expr:
    """Var(X at the target | the path up to t), which is ∫ z(target, s)² d⟨M⟩ from t on.

    The kernel is an incomplete beta function times a power, so two integrations by parts close it.
    """
    y = (target - t) / target
    excess = (HALF - hurst) / (HALF + hurst) * hyper([3 * HALF - hurst, 1], [hurst + 3 * HALF], y)
    shape = y ** (2 * hurst) * (_series(hurst, y) ** 2 - y * excess**2)
    return 2 * hurst * clock_speed(hurst, t) * target ** (4 * hurst - 1) * shape


def power_integral(p: Expr, b: Expr, start: Expr, t: Expr) -> Expr:
    """∫ uᵖ (u − start)ᵇ du from the start to t."""
    if start == 0:
        return t ** (p + b + 1) / (p + b + 1)
    series = hyper([-p, 1], [b + 2], (t - start) / t) if p != 0 else 1
    return (t - start) ** (b + 1) / (b + 1) * t**p * series


def power_response(hurst: Expr, beta: Expr, start: Expr, t: Expr) -> Expr:
    """E[Xₜ Z] for Z = ∫ (s − start)^β s^(2H − 1) dMₛ from the start on: equation (8.2)."""
    above = gamma(beta + 1) * gamma(3 * HALF - hurst)
    below = gamma(hurst + beta + HALF) * gamma(2 - 2 * hurst)
    return above / below * power_integral(hurst - HALF, hurst + beta - HALF, start, t)
