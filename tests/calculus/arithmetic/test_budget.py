import itertools
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
import sympy

from lda.calculus.arithmetic.budget import InterruptiblePool, attempt
from lda.calculus.arithmetic.constants import least
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.isolation import OutOfTime
from lda.calculus.formulas.parser import parse


def forever():
    for _ in itertools.count():
        pass


def test_a_result_and_a_timeout():
    assert [attempt(work, 0.05) for work in (lambda: 3, forever)] == [3, None]


def test_giving_up_is_no_result():
    assert attempt(lambda: bool(sympy.Symbol("x") > 0)) is None
    assert attempt(lambda: mpmath.findroot(lambda x: x * x + 1, 2, maxsteps=3)) is None
    assert attempt(lambda: parse("1 +")) is None


@pytest.mark.parametrize(
    ("work", "bug"),
    [
        (lambda: parse(None), TypeError),
        (lambda: is_closed(None), AttributeError),
        (lambda: least(), IndexError),
        (lambda: np.zeros(2).reshape(3), ValueError),
        (lambda: sympy.Symbol("x").replace(lambda _: True, parse), TypeError),
    ],
)
def test_a_bug_is_raised(work, bug):
    with pytest.raises(bug):
        attempt(work)


def test_from_a_thread():
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(attempt, [forever, lambda: 3], [0.05, 1])) == [None, 3]


def test_the_outer_budget_ends_an_inner_attempt():
    assert attempt(lambda: [attempt(forever, 60)], 0.05) is None


def test_from_a_profiled_script_with_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys\nfrom lda.calculus.arithmetic.budget import attempt\n"
        "sys.setprofile(lambda *_: None)\n"
        "def spin():\n    while True: pass\n"
        "print(attempt(spin, 0.05), attempt(lambda: 1))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert done.stdout == "None 1\n"


def test_ctrl_c_ends_the_tasks_of_a_pool():
    started, tasks = threading.Event(), []

    def long_task():
        started.set()
        for _ in range(2000):
            time.sleep(0.01)

    def interrupted():
        with InterruptiblePool(1) as pool:
            tasks.append(pool.submit(long_task))
            started.wait()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert isinstance(tasks[0].exception(), OutOfTime)


def test_a_time_out_that_lands_inside_flint_is_still_a_time_out():
    def work():
        try:
            while True:
                pass
        except BaseException as fault:
            raise SystemError("returned a result with an exception set") from fault

    assert attempt(work, 0.02) is None
