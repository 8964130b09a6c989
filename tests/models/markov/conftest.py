import numpy as np
import pytest


@pytest.fixture(scope="session")
def exact_sums():
    """Dynamic programming over (state, sum), for whole increments by state or by transition.

    It returns P(Sₙ = s, not yet stopped) for each s in `sums`, and P(stopped by step n).
    """

    def solve(rows, increments, start, n, sums, stops=lambda k, s: []):
        rows = np.array(rows, dtype=float)
        increments = np.broadcast_to(increments, rows.shape)
        mass, stopped = np.outer(start, sums == 0), 0.0
        for k in range(1, n + 1):
            before, mass = mass, np.zeros(mass.shape)
            for i, j in zip(*np.nonzero(rows), strict=True):
                step = increments[i, j]
                kept = slice(max(-step, 0), len(sums) - max(step, 0))
                mass[j, kept.start + step : kept.stop + step] += rows[i, j] * before[i, kept]
            stopped += mass[:, stops(k, sums)].sum()
            mass[:, stops(k, sums)] = 0
        return mass.sum(axis=0), stopped

    return solve
