import itertools
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from lda.calculus.arithmetic.budget import attempt


def forever():
    for _ in itertools.count():
        pass


def test_a_result_a_failure_and_a_timeout():
    assert [attempt(work, 0.05) for work in (lambda: 3, lambda: 1 / 0, forever)] == [3, None, None]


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
