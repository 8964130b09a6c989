"""One function for each command. Each imports its verb late, so that --help is instant."""

import atexit
import gc
import os
import sys
from pathlib import Path
from traceback import walk_tb
from typing import Annotated

import typer

from lda.cli.cluster import placement
from lda.cli.options import Request, reporting, with_request
from lda.cli.spelling import spell_out
from lda.cli.terminal import complain, present, progress_bar
from lda.errors import Error, InputError
from lda.version import __version__

BAD_INPUT, INTERRUPTED = 2, 130
_EXITS = {
    "efficient": 0,
    "agrees": 0,
    "verified": 0,
    "inefficient": 1,
    "disagrees": 1,
    "refuted": 1,
}
_READERS = ("lda.render", "lda.workflow.plotting", "lda.workflow.pictures.measured")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Scheme = Annotated[
    str | None,
    typer.Option(help='Such as twist, "twist(0.2)" or mixture; by default the recommended one.'),
]
Moment = Annotated[str, typer.Option(help="The moment of the estimator to judge.")]
Goal = Annotated[
    float | None, typer.Option(help="With --n, count the samples for this; by default 0.01.")
]
Explain = Annotated[bool, typer.Option("--explain", help="Add a numbered derivation.")]
Seed = Annotated[int | None, typer.Option(help="By default a fresh one, which is printed.")]
Workers = Annotated[int | None, typer.Option(help="Threads; by default one for each core.")]
Scheduler = Annotated[
    str | None, typer.Option(help="Run on the Dask cluster at this address.", metavar="ADDRESS")
]
Seconds = Annotated[float | None, typer.Option(help="The time budget; by default 60.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"lda {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Large-deviations analysis: derive, check and validate samplers for rare events."""


@app.command()
@with_request
def derive(
    request: Request,
    at: Annotated[str | None, typer.Option(help="Also evaluate the formulas at this x.")] = None,
    explain: Explain = False,
) -> None:
    """Derive a law's CGF, rate function and twist."""
    from lda.workflow.deriving import derive

    keys = request.keys()
    if "law" not in keys and not keys.keys() & {"claims", "process", "queue"}:
        raise InputError('derive needs a law. Give one, as in --law "Gamma(shape=k, scale=s)".')
    kept = {key: keys[key] for key in keys.keys() & {"statistic", "parameters", "assume", "title"}}
    with request.locating():
        law = keys["law"] if "law" in keys else request.problem()
        result = derive(law, **kept, at=at, digits=request.digits, explain=explain)
    present(result, request.json, request.report)


@app.command()
@with_request
def analyze(
    request: Request, relative_error: Goal = None, moment: Moment = "2", explain: Explain = False
) -> None:
    """Find the rate, judge each scheme, and recommend one."""
    from lda.workflow.analysis import analyze

    problem = request.problem()
    result = analyze(
        problem,
        relative_error=relative_error,
        moment=moment,
        digits=request.digits,
        explain=explain,
    )
    present(result, request.json, request.report, request.estimating(problem, result))


@app.command()
@with_request
def check(
    request: Request,
    scheme: Scheme = None,
    relative_error: Goal = None,
    moment: Moment = "2",
    explain: Explain = False,
) -> None:
    """Judge one scheme. Exits with 0 if efficient, 1 if inefficient, and otherwise 3."""
    from lda.workflow.analysis import check

    result = check(
        request.problem(scheme),
        scheme,
        relative_error=relative_error,
        moment=moment,
        digits=request.digits,
        explain=explain,
    )
    present(result, request.json, request.report)
    raise typer.Exit(_EXITS.get(result.verdict, 3))


@app.command()
@with_request
def probability(request: Request) -> None:
    """Compute the probability at one n to correct digits, with no simulation."""
    from lda.workflow.tails import probability

    present(probability(request.problem(), digits=request.digits), request.json, request.report)


@app.command()
@with_request
def quantile(
    request: Request,
    tail: Annotated[str, typer.Option(help="The probability beyond it, such as 0.005 or 1e-9.")],
) -> None:
    """Find the level that is exceeded with a given probability, and the shortfall beyond it."""
    from lda.workflow.tails import quantile

    keys = request.keys()
    if not keys.keys() & {"law", "claims", "process", "queue"}:
        raise InputError('quantile needs a law. Give one, as in --law "Exponential(rate=1)".')
    kept = {key: keys[key] for key in keys.keys() & {"statistic", "parameters", "title", "n"}}
    with request.locating():
        is_alone = keys.keys() <= {"law", "assume", *kept}
        law, kept = (keys["law"], kept) if is_alone else (request.problem(), {})
        result = quantile(law, tail, **kept, digits=request.digits)
    present(result, request.json, request.report)


@app.command()
@with_request
def estimate(
    request: Request,
    scheme: Scheme = None,
    relative_error: Annotated[
        float | None, typer.Option(help="Stop at this; by default 0.01, unless --samples is given.")
    ] = None,
    samples: Annotated[float | None, typer.Option(help="Stop after so many samples.")] = None,
    max_seconds: Seconds = None,
    steps: Annotated[int | None, typer.Option(help="Grid points for a process.")] = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate the probability at one n by simulation."""
    from lda.workflow.estimation import Interrupted, estimate

    status = 0
    try:
        with progress_bar() as progress, placement(scheduler, workers) as where:
            result = estimate(
                request.problem(scheme),
                scheme=scheme,
                relative_error=relative_error,
                samples=samples,  # type: ignore[arg-type]  # Read as a float, so that 1e6 works.
                max_seconds=max_seconds,
                steps=steps,
                rng=seed,
                progress=progress,
                **where,
            )
    except Interrupted as stop:
        result, status = stop.estimate, INTERRUPTED
    present(result, request.json, request.report)
    raise typer.Exit(status)


@app.command()
@with_request
def validate(
    request: Request,
    scheme: Scheme = None,
    claimed_rate: Annotated[
        str | None, typer.Option(help="Test this rate, not the derived one.")
    ] = None,
    max_seconds: Seconds = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Test the rates by simulation. Exits with 0 if they agree, 1 if not, and 3 if inconclusive."""
    from lda.workflow.validation import validate

    with progress_bar() as progress, placement(scheduler, workers) as where:
        result = validate(
            request.problem(scheme, claimed_rate),
            scheme,
            claimed_rate=claimed_rate,
            max_seconds=max_seconds,
            digits=request.digits,
            rng=seed,
            progress=progress,
            **where,
        )
    present(result, request.json, request.report)
    raise typer.Exit(_EXITS.get(result.status, 3))


@app.command()
@with_request
def sweep(
    request: Request,
    over: Annotated[str, typer.Option(help="The parameter to vary.", metavar="NAME=LOW:HIGH")],
    scheme: Annotated[str, typer.Option(help="The scheme to judge.")] = "twist",
    points: Annotated[int, typer.Option(help="How many rows.")] = 21,
    moment: Moment = "2",
    csv: Annotated[bool, typer.Option("--csv", help="Print the rows as CSV.")] = False,
) -> None:
    """Find where a verdict changes along one parameter."""
    from lda.render.csv import as_csv
    from lda.workflow.sweeping import sweep

    if csv and request.json:
        raise InputError("--csv and --json both ask for standard output. Give one of them.")
    with progress_bar() as progress:
        result = sweep(
            request.problem(scheme),
            over,
            scheme,
            points=points,
            moment=moment,
            digits=request.digits,
            progress=progress,
        )
    if not csv:
        present(result, request.json, request.report)
        return
    print(as_csv(result.to_dict()))
    if request.report:
        result.save(request.report)


@app.command()
def verify(
    file: Annotated[Path, typer.Argument(help="The JSON result of analyze or check.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
    digits: Annotated[int, typer.Option(help="Digits of the mean and variance shown.")] = 30,
    report: Annotated[Path | None, typer.Option(help="Also write a report to this file.")] = None,
) -> None:
    """Recheck a saved result. Exits with 0 if verified, 1 if refuted, and 3 if unchecked."""
    from lda.workflow.verification import verify

    with reporting(report):
        result = verify(file, digits=digits)
    present(result, as_json, report)
    raise typer.Exit(_EXITS.get(result.status, 3))


@app.command()
def show(
    file: Annotated[Path, typer.Argument(help="A saved JSON result.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
    report: Annotated[Path | None, typer.Option(help="Also write a report to this file.")] = None,
) -> None:
    """Print a saved result, or turn it into a report."""
    from lda.problems.files import read_result

    with reporting(report):
        result = read_result(file)
    try:
        present(result, as_json, report)
    except Error:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as fault:
        # Only these modules read the file's data. A fault anywhere else is lda's own.
        modules = [frame.f_globals["__name__"] for frame, _ in walk_tb(fault.__traceback__)]
        innermost = next(name for name in reversed(modules) if name.startswith("lda."))
        if not innermost.startswith(_READERS) or os.environ.get("LDA_TRACEBACK"):
            raise
        raise InputError(
            f"{file} cannot be read near {fault}. If it was edited, save the result again; if "
            "not, please report this, with the output under LDA_TRACEBACK=1."
        ) from None


def main() -> None:
    spell_out(sys.stdout)
    spell_out(sys.stderr)
    # Blocks already run on every core, and a second pool of threads only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing SymPy makes many objects and little garbage, and at exit none is worth collecting.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="lda")
    except Error as fault:
        complain(str(fault))
        sys.exit(BAD_INPUT)
    except Exception as fault:  # Status 1 would read as "inefficient".
        if os.environ.get("LDA_TRACEBACK"):
            raise
        complain(
            f"Internal error ({type(fault).__name__}: {str(fault)[:200]}). This is a fault in lda: "
            "please report it, with the output under LDA_TRACEBACK=1."
        )
        sys.exit(BAD_INPUT)
