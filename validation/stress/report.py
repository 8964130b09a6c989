"""What a campaign prints: each fault as it is found, and a table of counts by family."""

from collections import Counter
from collections.abc import Sequence

from validation import tables
from validation.stress.schedule import FAMILIES
from validation.stress.workers import Outcome

_COLUMNS = (
    *("problems", "faulty", "proof", "enclosure", "numerical", "undecided", "refused"),
    *("abstained", "verified", "estimated", "warned", "few digits"),
)


def announce(outcome: Outcome, verbose: bool) -> None:
    task, findings = outcome.task, outcome.findings
    name = f"{task.family} {task.index} ({task.aim.__name__})"
    if verbose:
        notes = [*findings.labels, *(f"refused: {reason}" for reason in findings.refusals)]
        print(f"{name}: {outcome.seconds:.2f} s, {', '.join(notes)}", flush=True)
    for fault in findings.faults:
        print(f"FAULT {fault.kind} in {name}: {fault.detail}", flush=True)
        print(f"    {task}\n    {fault.command}", flush=True)


def _row(name: str, outcomes: Sequence[Outcome]) -> None:
    counts = Counter(label for outcome in outcomes for label in outcome.findings.labels)
    counts["problems"] = len(outcomes)
    counts["faulty"] = sum(bool(outcome.findings.faults) for outcome in outcomes)
    counts["refused"] = sum(bool(outcome.findings.refusals) for outcome in outcomes)
    seconds = sum(outcome.seconds for outcome in outcomes)
    tables.row(name, *(counts[column] for column in _COLUMNS), f"{seconds:.0f}")


def summarise(outcomes: Sequence[Outcome], planned: int) -> None:
    tables.begin(f"{len(outcomes)} of {planned} problems", "family", *_COLUMNS, "CPU seconds")
    for family in FAMILIES:
        if own := [outcome for outcome in outcomes if outcome.task.family == family]:
            _row(family, own)
    _row("all", outcomes)
    kinds = Counter(fault.kind for outcome in outcomes for fault in outcome.findings.faults)
    print(f"\nFaults: {', '.join(f'{count} {kind}' for kind, count in kinds.items()) or 'none'}.")
