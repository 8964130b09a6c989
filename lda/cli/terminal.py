"""Results to standard output; progress and errors to standard error."""

from __future__ import annotations

import logging
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lda.workflow.records import Result

_QUIET_SECONDS = 1.0
_WIDEST = 60
_LOG = logging.getLogger("lda")


def present(
    result: Result | Mapping[str, Any], as_json: bool, report: Path | None, then: str = ""
) -> None:
    """Print a result, new or saved. A report comes after, so that a failed one loses nothing."""
    from lda.workflow import reports

    data = result if isinstance(result, Mapping) else result.to_dict()
    for bar in _bars():
        bar.remove()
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


class _Bar(logging.Handler):
    """It names each step that lda logs, until a run reports how far it has come."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        super().__init__()
        columns = BarColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        console = Console(stderr=True)
        self.display = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self.task = self.display.add_task("Reading the problem", total=None)
        self.is_measured = False
        self.timer = threading.Timer(_QUIET_SECONDS, self.display.start)
        self.timer.daemon = True
        self.timer.start()

    def emit(self, record: logging.LogRecord) -> None:
        from lda.render.blocks import harmless

        if not self.is_measured:
            self.display.update(self.task, description=harmless(record.getMessage())[:_WIDEST])

    def advance(self, done: float, words: str) -> None:
        self.is_measured = True
        self.display.update(self.task, total=1, completed=min(done, 0.999), description=words)

    def remove(self) -> None:
        self.timer.cancel()
        self.timer.join()
        if self.display.live.is_started:
            self.display.stop()


def _bars() -> list[_Bar]:
    return [handler for handler in _LOG.handlers if isinstance(handler, _Bar)]


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None] | None]:
    """A bar that appears once the work has lasted, and only on a terminal. There is only one."""
    if not sys.stderr.isatty():
        yield None
        return
    (bar,), level = _bars() or [_Bar()], _LOG.level
    _LOG.addHandler(bar)
    _LOG.setLevel(logging.INFO)
    try:
        yield bar.advance
    finally:
        bar.remove()
        _LOG.removeHandler(bar)
        _LOG.setLevel(level)
