"""Using lda leaves the process as it was, and the process's settings do not change a result.

The test runs this file as a script, so that lda is imported after the first snapshot.
"""

import decimal
import gc
import json
import os
import pickle
import random
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import flint
import matplotlib
import mpmath
import numpy as np
import pytest
import rich.style  # noqa: F401  (Its own import draws from `random`.)
import scipy.stats  # noqa: F401  (Its own import adds warning filters.)
import sympy
from sympy.core import random as sympy_random


def snapshot():
    return {
        "sympy power": sympy.Integer._eval_power,
        "sympy result": sympy.Integer(12) ** sympy.Rational(100, 101),
        "sympy random": sympy_random.rng.getstate(),
        "hooks": (sys.unraisablehook, sys.excepthook, threading.excepthook),
        "mpmath": (mpmath.mp.prec, mpmath.mp.dps),
        "flint": (flint.ctx.prec, flint.ctx.dps, flint.ctx.cap),
        "numpy": (np.geterr(), np.get_printoptions(), pickle.dumps(np.random.get_state())),
        "random": random.getstate(),
        "warnings": list(warnings.filters),
        "decimal": repr(decimal.getcontext()),
        "limits": (sys.getrecursionlimit(), sys.get_int_max_str_digits(), gc.get_threshold()),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "environment": (dict(os.environ), os.getcwd()),
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
        "threads": threading.enumerate(),
    }


def results():
    import lda

    mean = lda.SampleMean("Uniform(0, 1)", "x >= 0.8")
    walk = lda.Crossing(lda.Normal(-1, 1), "1 + t/2")
    process = lda.Crossing("BrownianMotion()", "1 + 3*t**0.7345678")
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lda.analyze, [mean, walk]))
    found += [
        lda.check(lda.SampleMean("Poisson(1)", "x**3 + x >= 11"), "twist", n=20),
        lda.derive("Gamma(shape=k, rate=2)"),
        lda.sweep(lda.SampleMean("Normal(0, 1)", "x > a"), "a=1:2", points=3),
        lda.estimate(mean, 20, samples=20_000, rng=1, workers=2).probability,
    ]
    master = lda.master_function(process, "twist")
    (time,) = master.free_symbols
    expected = float(lda.master_function(process, "twist", at="1/40"))
    assert float(master.subs(time, sympy.Rational(1, 40))) == pytest.approx(expected, rel=1e-4)
    return [*map(str, found), str(master)]


def use_the_rest(folder):
    import lda

    def interrupt(*_):
        raise KeyboardInterrupt

    lda.Normal(0, "12**(100/101)")
    with pytest.raises(lda.InputError):
        lda.analyze(lda.SampleMean("Normal(0, -1)", "x > 1"))
    with pytest.raises(KeyboardInterrupt):
        lda.sweep(lda.SampleMean("Normal(0, 1)", "x > a"), "a=1:2", progress=interrupt)
    mean = lda.SampleMean("Uniform(0, 1)", "x >= 0.8")
    lda.estimate(mean, 20, samples=2000, rng=1).save(folder / "estimate.html")
    lda.validate(mean, max_seconds=0.2, rng=1)


def main():
    mpmath.mp.dps = flint.ctx.dps = decimal.getcontext().prec = 5
    decimal.getcontext().traps[decimal.Inexact] = True
    np.seterr(all="raise")
    np.set_printoptions(precision=2, legacy="1.13")
    before, found = snapshot(), results()
    with tempfile.TemporaryDirectory() as folder:
        use_the_rest(Path(folder))
    changed = [name for name, value in snapshot().items() if value != before[name]]
    print(json.dumps({"changed": changed, "results": found}))


def test_the_process_is_left_as_it_was_and_its_settings_change_no_result():
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {"changed": [], "results": results()}


def test_a_method_that_a_user_adds_keeps_the_users_precision():
    import lda

    class Mine(lda.Normal):
        def digits(self):
            return mpmath.mp.dps

    with mpmath.workdps(40):
        assert Mine(0, 1).digits() == 40


if __name__ == "__main__":
    main()
