"""Try awkward problems against independent oracles, and report every fault.

The exit status is 1 after any fault, and 130 if the campaign was cut off before it found one.
"""

import argparse
import os
import signal
import sys
from contextlib import suppress

from validation.stress import report
from validation.stress.schedule import FAMILIES, Task, tasks
from validation.stress.workers import outcomes

_PROGRESS_EVERY = 100


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number of at least 1")
    return int(text)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m validation.stress", description=__doc__)
    parser.add_argument("--count", type=_positive, default=2000, help="problems in all")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--family", choices=FAMILIES, action="append", help="may be repeated")
    parser.add_argument("--index", type=int, help="rerun this problem of the family")
    parser.add_argument("--workers", type=_positive, default=os.cpu_count() or 1)
    parser.add_argument("--limit", type=_positive, default=20, help="CPU seconds for one problem")
    parser.add_argument("--verbose", action="store_true", help="print a line for every problem")
    options = parser.parse_args()
    if options.index is not None and not options.family:
        parser.error("--index needs --family")
    return options


def main() -> int:
    options = _options()
    if options.index is None:
        planned = tasks(options.seed, options.family or list(FAMILIES), options.count)
    else:
        planned = [Task(options.seed, family, options.index) for family in options.family]
    done = []
    # A campaign that is terminated reports what it has, as it does after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        for outcome in outcomes(planned, options.workers, options.limit):
            done.append(outcome)
            report.announce(outcome, options.verbose or options.index is not None)
            if len(done) % _PROGRESS_EVERY == 0:
                print(f"{len(done)} of {len(planned)} problems done", flush=True)
    report.summarise(done, len(planned))
    if any(outcome.findings.faults for outcome in done):
        return 1
    return 0 if len(done) == len(planned) else 130


if __name__ == "__main__":
    sys.exit(main())
