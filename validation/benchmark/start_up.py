"""`lda analyze` as a whole process: against its imports, and as a problem grows."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from validation import tables

_REPEATS = 3
_EXPONENTIAL = "Exponential(rate=1)"


def _cost(*words: str) -> tuple[float, float]:
    """The least processor time of some runs of Python, and the peak megabytes."""
    usages = []
    for _ in range(_REPEATS):
        child = subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL)
        _, child.returncode, usage = os.wait4(child.pid, 0)
        if child.returncode:
            raise SystemExit(f"This failed: {' '.join(words)[:200]}")
        usages.append(usage)
    megabyte = 2**20 if sys.platform == "darwin" else 2**10
    return min(u.ru_utime + u.ru_stime for u in usages), usages[0].ru_maxrss / megabyte


def _analyze(*words: str) -> tuple[float, float]:
    return _cost("-m", "lda", "analyze", *words)


def _values(count: int) -> list[str]:
    return [f"--law=Discrete({list(range(count))})", f"--mean=x >= {count * 2 // 3}"]


def _coordinates(count: int, law: str = _EXPONENTIAL) -> list[str]:
    laws = ", ".join(law.format(i) for i in range(count))
    total = " + ".join(f"x{i + 1}" for i in range(count))
    return [f"--law=Independent({laws})", f"--mean={total} >= {2 * count}"]


def _rows(count: int, folder: str) -> list[str]:
    path = Path(folder, f"{count}.csv")
    path.write_text("\n".join(f"{1 + i * 7919 % count / count:.6f}" for i in range(count)))
    return [f'--law=Empirical("{path.as_posix()}")', "--mean=x >= 1.7"]


_ORDINARY = {
    "three claim sizes in currency": [
        "--claims=Discrete([1000, 25000, 100000], [0.8, 0.15, 0.05])",
        "--loading=0.2",
    ],
    "uniform claims in currency": ["--claims=Uniform(0, 100000)", "--loading=0.2"],
    "a mixture in currency": [
        "--claims=Mixture([Exponential(scale=1234.56), Exponential(scale=45678.9)], [0.93, 0.07])",
        "--loading=0.2",
    ],
    "a deductible of 4999.37": [
        *("--claims=Uniform(0, 100000)", "--statistic=max(x - 4999.37, 0)", "--loading=0.2")
    ],
    "Pareto claims with a limit": [
        *("--claims=Pareto(shape=2.3456, scale=10000)", "--statistic=min(x, 1e6)", "--loading=0.2")
    ],
    "a jackpot of 5,101": [
        "--law=Discrete([1, -1, -5101], [0.75, 0.2499, 0.0001])",
        *("--boundary=1", "--horizon=inf", "--n=100000"),
    ],
    "300 values": _values(300),
    "200 exponentials": _coordinates(200),
    "a privacy loss": [
        "--law=Mixture([Normal(0, 4), Normal(1, 4)], weights=[1 - 0.00033, 0.00033])",
        "--statistic=log(1 - 0.00033 + 0.00033*exp((2*x - 1)/(2*4**2)))",
        *("--mean=x > 0.07/10000", "--n=10000"),
    ],
    "capped claims": [f"--claims={_EXPONENTIAL}", "--statistic=min(x, 2)", "--premium=1.25"],
    "a thin cone": [
        "--law=Independent(Normal(0, 1), Normal(0, 1))",
        "--mean=x1**2 + 0.001*x1*x2 < 0",
    ],
    "nearly no excess": ["--law=Normal(0, 1)", "--statistic=max(x - 2, 0)", "--mean=x <= 1e-5"],
    "an oscillating boundary": [
        *("--process=BrownianMotion()", "--boundary=2 + t + sin(t)", "--horizon=inf")
    ],
}


def start_up() -> None:
    imports = _cost("-c", "import sympy, numpy, scipy.special")[0]
    worked = {path.name: [str(path)] for path in sorted(Path("analysis").glob("*.toml"))}
    tables.begin("`lda analyze` against the imports", "Problems", "Median", "Worst", "Peak memory")
    for name, problems in (("analysis/*.toml", worked), ("ordinary input", _ORDINARY)):
        costs = {key: _analyze(*words) for key, words in problems.items()}
        ratios = {key: seconds / imports for key, (seconds, _) in costs.items()}
        worst = max(ratios, key=ratios.get)
        median, peak = statistics.median(ratios.values()), max(m for _, m in costs.values())
        tables.row(name, f"{median:.1f}", f"{ratios[worst]:.1f} ({worst})", f"{peak:.0f} MB")


def growth() -> None:
    tables.begin("Ten times the size (target: at most 15 times the time)", "From", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name, count, words in [
            ("values", 300, _values),
            ("values", 1500, _values),
            ("equal coordinates", 20, _coordinates),
            ("unlike coordinates", 20, lambda k: _coordinates(k, "Exponential(rate=1 + {}/100)")),
            ("rows", 20_000, lambda k: _rows(k, folder)),
        ]:
            small, large = (_analyze(*words(size))[0] for size in (count, 10 * count))
            tables.row(f"{count:,} {name}", f"{large / small:.1f}")
