"""CPU time of the twisted samplers of chains, against NumPy drawing one variate for each step."""

import time
from collections.abc import Callable

import numpy as np
import sympy

import lda
from lda.models.increments import Increments

PATHS, STEPS = 8192, 200
rng = np.random.default_rng(1)


def seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(4))


def ratios(model: Increments) -> tuple[float, float]:
    """For sums, and for whole paths. A step that draws from a law counts as two variates."""
    motion = model.motion([sympy.Rational(1, 4)], model.frames)
    first = motion.start(rng, PATHS)
    uniform = seconds(lambda: [rng.random(PATHS).sum() for _ in range(STEPS)])
    normal = seconds(lambda: [rng.standard_normal(PATHS).sum() for _ in range(STEPS)])
    base = uniform if model.support.discrete else uniform + normal
    sums = seconds(lambda: motion.advance(rng, first, STEPS))
    paths = seconds(lambda: [motion.path(rng, first, 10)[1].sum() for _ in range(STEPS // 10)])
    return sums / base, paths / base


def dense(size: int) -> lda.Markov:
    return lda.Markov(rng.dirichlet(np.ones(size), size), rng.integers(0, 5, size))


if __name__ == "__main__":
    on_off = [[0.9, 0.1], [0.4, 0.6]]
    models = {
        "2 states, constants": lda.Markov(on_off, [0, 1]),
        "2 states, laws": lda.Markov(on_off, ["Normal(-1, 1)", "Exponential(rate=1)"]),
        "10 states": dense(10),
        "100 states": dense(100),
        "1,000 states": dense(1000),
        "nonlinear autoregression": lda.Autoregression("(x + clip(x, -1, 1))/2", "Normal(0, 1)"),
    }
    print(f"{'model':26}  sums  paths")
    for name, model in models.items():
        print("{:26} {:5.2f} {:6.1f}".format(name, *ratios(model)))
