"""Results to standard output; progress and errors to standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lda.workflow.records import Result

_QUIET_SECONDS = 0.5


def present(
    result: Result | Mapping[str, Any], as_json: bool, report: Path | None, then: str = ""
) -> None:
    """Print a result, new or saved. A report comes after, so that a failed one loses nothing."""
    from lda.workflow import reports

    data = result if isinstance(result, Mapping) else result.to_dict()
    if as_json:
        print(reports.as_json(data))
    else:
        _print_text(data, then)
    if report is None:
        return
    if isinstance(result, Mapping):
        reports.write_report(result, report)
    else:
        result.save(report)


def _print_text(result: Mapping[str, Any], then: str) -> None:
    from rich.console import Console

    from lda.render.blocks import harmless
    from lda.render.document import document
    from lda.render.text import plain_text, show

    if sys.stdout.isatty():
        show(document(result), Console(highlight=False, width=min(Console().width, 120)))
    else:
        print(plain_text(result))
    if then:
        print(f"Next: {harmless(then)}")


def complain(message: str) -> None:
    from lda.render.blocks import harmless

    print(f"lda: {harmless(message)}", file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None] | None]:
    """A bar that appears once a run has lasted, and only on a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, start = bar.add_task("", total=1), time.monotonic()
    with ExitStack() as stack:

        def update(done: float, words: str) -> None:
            bar.update(task, completed=min(done, 0.999), description=words)
            if not bar.live.is_started and time.monotonic() - start > _QUIET_SECONDS:
                stack.enter_context(bar)

        yield update
