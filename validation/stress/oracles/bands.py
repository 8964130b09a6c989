"""The chance of leaving a band: by dynamic programming, and by the method of images."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

Moves = Mapping[int, Sequence[tuple[int, int, float]]]
"""For each state: the next state, the whole increment, and the chance."""
_IMAGES = 200


def lattice_exit(moves: Moves, steps: int, is_outside: Callable[[int, int], bool]) -> float:
    """From state 0. The test takes the number of the step, and the sum."""
    inside, left = {(0, 0): 1.0}, []
    for step in range(1, steps + 1):
        before, inside = inside, defaultdict(float)
        for (state, position), mass in before.items():
            for entered, increment, chance in moves[state]:
                inside[entered, position + increment] += mass * chance
        left += [inside.pop(key) for key in list(inside) if is_outside(step, key[1])]
    return math.fsum(left)


def brownian_exit(upper: float, lower: float) -> float:
    """That Brownian motion leaves (lower, upper) by time 1."""
    period = 2 * (upper - lower)
    return math.fsum(
        math.erfc((k * period + x) / math.sqrt(2))
        - math.erfc((k * period + period - x) / math.sqrt(2))
        for x in (upper, -lower)
        for k in range(_IMAGES)
    )
