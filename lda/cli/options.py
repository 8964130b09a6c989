"""The flags that every command takes. Importing this loads no mathematics."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lda.cli.terminal import progress_bar
from lda.errors import InputError
from lda.io.textfile import reserved
from lda.problems.keys import HELP
from lda.render.numbers import DIGITS

if TYPE_CHECKING:
    from lda.problems.problem import Problem
    from lda.workflow.analysis import Analysis


def flag(
    kind: Any, name: str, words: str, panel: str | None = None, metavar: str | None = None
) -> Any:
    option = typer.Option(*name.split(), help=words, rich_help_panel=panel, metavar=metavar)
    return Annotated[kind, option]


_OUTPUT: dict[str, tuple[Any, Any]] = {
    "json": (flag(bool, "--json", "Print JSON instead of text.", "Output"), False),
    "digits": (
        flag(int | None, "--digits", "By default 10 in text and 30 in JSON.", "Output"),
        None,
    ),
    "report": (flag(Path | None, "--report", "Also write a report to this file.", "Output"), None),
}
_SHARED = {
    "file": (
        Annotated[Path | None, typer.Argument(help="A TOML problem or a saved JSON result.")],
        None,
    ),
    **{key: (flag(str | None, f"--{key}", words, "Problem"), None) for key, words in HELP.items()},
    "values": (
        flag(
            list[str] | None, "--set --parameters", "A parameter's value.", "Problem", "NAME=VALUE"
        ),
        None,
    ),
    **_OUTPUT,
}


@dataclass(frozen=True)
class Request:
    file: Path | None
    flags: dict[str, str]
    values: list[str]
    json: bool
    digits: int
    report: Path | None

    @property
    def parameters(self) -> dict[str, str]:
        pairs = [value.partition("=") for value in self.values]
        for name, sign, value in pairs:
            if not (name.strip() and sign and value.strip()):
                raise InputError(f"Cannot read --set {name}{sign}{value}. Write --set b=1.2.")
        return {name.strip(): value for name, _, value in pairs}

    def keys(self) -> dict[str, Any]:
        """The file's keys, overridden by the flags."""
        from lda.problems.files import overridden, read_keys

        given: dict[str, Any] = self.flags | (
            {"parameters": self.parameters} if self.values else {}
        )
        return overridden(read_keys(self.file) if self.file else {}, given)

    def locating(self) -> AbstractContextManager[None]:
        """Data files lie beside the problem file, unless a flag named them."""
        from lda.models.core.model import relative_to

        return relative_to(self.file.parent if self.file else Path(), " ".join(self.flags.values()))

    def problem(self, *also_used: str | None) -> Problem:
        from lda.problems.files import from_keys

        with self.locating():
            problem = from_keys(self.keys())
        elsewhere = " ".join(filter(None, also_used))
        problem.require_names(name for name in self.parameters if name not in elsewhere)
        return problem

    def estimating(self, problem: Problem, analysis: Analysis) -> str:
        """The command to run after this analysis, if its parameters all have values."""
        from lda.calculus.formulas.printing import notation

        if problem.symbols:
            return ""
        size = () if problem.n else ("--n", notation(problem.typical_n(float(analysis.rate))))
        return self.command("estimate", *size)

    def command(self, verb: str, *more: str) -> str:
        """The command line that asks something else of the same problem."""
        from lda.render.rerun import command_line

        flags = [word for key, value in self.flags.items() for word in (f"--{key}", value)]
        values = [word for value in self.values for word in ("--set", value)]
        return command_line(
            ["lda", verb, *([self.file.as_posix()] if self.file else []), *flags, *values, *more]
        )


@contextmanager
def reporting(report: Path | None) -> Iterator[None]:
    """Refuse before the run a report that cannot be written, or that would replace an input."""
    from lda.workflow.reports import require_writable

    with reserved(report and require_writable(report)):
        yield


def with_request(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the shared flags in place of the first argument, which then gathers them."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        shared = {name: given.pop(name) for name in _SHARED}
        flags = {key: shared[key] for key in HELP if shared[key] is not None}
        output = {name: shared[name] for name in _OUTPUT}
        output["digits"] = DIGITS if shared["digits"] is None else shared["digits"]
        request = Request(shared["file"], flags, shared["values"] or [], **output)
        with reporting(request.report), progress_bar():
            command(request, **given)

    kind = inspect.Parameter.KEYWORD_ONLY
    own = [p.replace(kind=kind) for p in list(inspect.signature(command).parameters.values())[1:]]
    added = [inspect.Parameter(n, kind, default=d, annotation=a) for n, (a, d) in _SHARED.items()]
    run.__dict__["__signature__"] = inspect.Signature([*own, *added])
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    del run.__wrapped__
    return run
