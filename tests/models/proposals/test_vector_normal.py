import numpy as np
import pytest
from scipy import stats

from lda.models.proposals.vector_normal import ComponentMixture, Sectors, Shell, Shifted, Truncated

SIZE = 200_000
WALLS = [np.array([[-1.0, 1], [2, -1]]), np.array([[0.0, 0, 1], [1.5, -1, -1]])]
SHIFTED = Shifted(np.array([[1.0, 0], [-0.5, 0.5]]), np.array([0.7, 0.3]))
TRIANGLE = Truncated(np.zeros(2), np.eye(2), WALLS, np.array([0.5, 0]))


def triangle():
    """P(x ≥ 1, y ≥ 0, x + y ≤ 3/2)."""
    return stats.norm.expect(lambda x: stats.norm.cdf(1.5 - x) - 0.5, lb=1, ub=1.5)


@pytest.mark.parametrize(
    ("law", "mass"),
    [
        (SHIFTED, lambda: 1),
        (Shell(5, 6), lambda: stats.chi2.sf(12, 5)),
        (Sectors(np.array([1, 2, np.inf, 0.5])), lambda: np.exp([-1, -2, -0.5]).sum() / 4),
        (TRIANGLE, triangle),
        (Truncated(np.ones(2), np.array([[1.5, 0.3], [0, 2]]), [], np.zeros(0)), lambda: 1),
        (ComponentMixture([(0.4, SHIFTED), (0.6, TRIANGLE)]), lambda: 1),
    ],
)
def test_the_weights_average_the_normal_mass_of_the_support(law, mass):
    weights = np.zeros(SIZE)
    drawn = law.draw(np.random.default_rng(1), SIZE)
    weights[: drawn.shape[1]] = np.exp(-law.log_density(drawn))
    error = weights.std() / np.sqrt(SIZE)
    assert abs(weights.mean() - mass()) <= 4.5 * error + 1e-12
    assert error < 0.005 * mass()
