import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lda.theory.covering import EventPoints, greedy_cover


def circle(radius, untwisted_losses=np.inf):
    """Equally likely points of a standard normal law, where a loss is half a squared distance."""
    angles = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    thetas, zeros = radius * np.column_stack([np.cos(angles), np.sin(angles)]), 0 * angles

    def losses(k, rest):
        return ((thetas[rest] - thetas[k]) ** 2).sum(axis=1) / 2

    return EventPoints(thetas, zeros, zeros, losses, untwisted_losses)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(1, 30), st.floats(0.3, 3))
def test_every_point_is_covered_and_no_twist_is_redundant(radius, loss):
    points = circle(radius)
    cover = greedy_cover([points], loss, most=720, floor=0.01, defensive=0.02)

    def losses(thetas):
        return ((thetas[:, None] - cover.thetas) ** 2).sum(axis=2) / 2

    assert losses(points.thetas).min(axis=1).max() <= loss
    assert (losses(cover.thetas) <= loss).sum() == len(cover.thetas)
    assert not cover.is_coarse
    thetas, weights = cover.with_untwisted()
    assert (sum(weights), weights[-1], *thetas[-1]) == pytest.approx((1, 0.02, 0, 0))


def test_too_few_twists_make_a_coarse_cover():
    cover = greedy_cover([circle(30)], 1, most=10, floor=0.01, defensive=0)
    assert cover.is_coarse
    assert 5 < len(cover.with_untwisted()[0]) <= 10


def test_points_that_the_untwisted_law_covers_need_only_the_likeliest_twist():
    cover = greedy_cover([circle(30, np.zeros(720))], 1, most=10, floor=0.01, defensive=0.02)
    assert cover.thetas.tolist() == [[30, 0]]
