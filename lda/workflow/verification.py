"""verify: recheck a saved result from its own text, with no search."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from pathlib import Path

from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.isolation import isolated
from lda.certificates.checker import Checker, Evidence
from lda.certificates.claims import Data, Finding, rate_finding, scheme_findings
from lda.certificates.records import NotShownError, from_data, require
from lda.errors import Error, InputError
from lda.io.sources import named_files
from lda.problems.files import from_keys, read_result
from lda.problems.problem import Problem
from lda.render.numbers import DIGITS
from lda.workflow.arguments import digits_of, moment_of, scheme_of
from lda.workflow.kinds import kind_of
from lda.workflow.records import LocalProblem, Record, Result, echo

SECONDS = 60
"""The limit on the processor time for one claim."""
MOST_SCHEMES = 32


class Status(StrEnum):
    VERIFIED = "verified"
    REFUTED = "refuted"
    UNCHECKED = "unchecked"


@dataclass(frozen=True, kw_only=True)
class CheckedClaim(Record):
    claim: str
    status: Status
    reason: str


@dataclass(frozen=True, kw_only=True)
class Verification(Result):
    """`verified` means that every claim with the evidence `proof` or `enclosure` was confirmed."""

    kind = "verification"
    status: Status
    claims: tuple[CheckedClaim, ...]


@dataclass(frozen=True)
class _Claim:
    name: str
    evidence: object
    """What the file says it is."""
    certificate: object
    find: Callable[[], Finding]

    @property
    def is_certified(self) -> bool:
        return self.evidence != Evidence.NUMERICAL and self.certificate is not None

    def _outcome(self) -> tuple[Status, str]:
        try:
            found = self.find()
        except Error as fault:
            return Status.REFUTED, f"Its certificate fails: {str(fault).removesuffix('.')}."
        if found.holds is False:
            return Status.REFUTED, "The certificate disproves it."
        if found.holds is None:
            return Status.REFUTED, "Its certificate does not show it."
        if self.evidence not in (found.evidence, Evidence.ENCLOSURE):
            return Status.REFUTED, f"It holds, but its evidence is {found.evidence}."
        return (
            Status.VERIFIED,
            f"The certificate gives {'a' if found.evidence == 'proof' else 'an'} {found.evidence}.",
        )

    def checked(self) -> CheckedClaim:
        late = Status.UNCHECKED, f"The check passed its limit of {SECONDS} s, or of nesting."
        if self.is_certified:
            status, reason = attempt(self._outcome, SECONDS) or late
        elif self.evidence == Evidence.NUMERICAL:
            status, reason = Status.UNCHECKED, "Its evidence is numerical."
        else:
            status, reason = Status.UNCHECKED, "It was saved with no certificate. Run it again."
        return CheckedClaim(claim=self.name, status=status, reason=reason)


def _part(data: Data, key: str) -> Data:
    part = data.get(key) or {}
    if not isinstance(part, Mapping):
        raise InputError(f"The result is damaged near {key}. Save it again.")
    return part


class _Saved:
    """The claims of an analysis or of a check. All of it is untrusted."""

    def __init__(self, data: Data, problem: Problem) -> None:
        self.data, self.problem = data, problem
        digits = str(_part(data, "options").get("digits", 30))
        self.digits = digits_of(
            int(digits) if digits.isascii() and digits.isdigit() and len(digits) < 9 else digits
        )

    @cached_property
    def checker(self) -> Checker:
        self.problem.require_values()
        statement = kind_of(self.problem).statement(self.problem)
        return Checker(statement, from_data(self.data.get("certificate")).rate)

    @cached_property
    def moment(self) -> Expr:
        real = _part(self.data, "moment")
        moment = moment_of(real.get("exact") or real.get("value"))
        shown = moment_of(real.get("value"))
        require(abs(shown / moment - 1) * 10 ** (self.digits - 1) < 1, "the moment has two values")
        return moment

    def _resolved(self, certificate: object) -> object:
        if isinstance(certificate, Mapping) and certificate.keys() == {"as"}:
            return _part(_part(self.data, "schemes"), str(certificate["as"])).get("certificate")
        return certificate

    def _of_scheme(self, name: str, row: Data) -> Iterator[_Claim]:
        found: list[Finding] = []

        def findings() -> Sequence[Finding]:
            if not found:
                scheme = scheme_of(row.get("scheme"), self.problem)
                if row is not self.data and scheme.name != name:
                    raise NotShownError("the row is that of another scheme")
                certificate = from_data(self._resolved(row.get("certificate")))
                found.extend(
                    scheme_findings(
                        self.checker, scheme, self.moment, row, certificate, self.digits
                    )
                )
            return found

        certificate = row.get("certificate")
        yield _Claim(f"verdict on {name}", row.get("evidence"), certificate, lambda: findings()[0])
        if row.get("moment_rate") or row.get("gap"):
            evidence = row.get("moment_evidence")
            yield _Claim(f"moment rate of {name}", evidence, certificate, lambda: findings()[1])

    def claims(self) -> Iterator[_Claim]:
        """The first is the one that the result's own `evidence` is for."""
        data = self.data
        rate = _Claim(
            "rate",
            data.get("evidence"),
            data.get("certificate"),
            lambda: rate_finding(self.checker, data, self.digits),
        )
        schemes = _part(data, "schemes")
        if len(schemes) > MOST_SCHEMES:
            raise InputError(f"The result has more schemes than the limit of {MOST_SCHEMES}.")
        yield rate
        if data["kind"] == "check":
            yield from self._of_scheme(str(data.get("scheme"))[:80], data)
        for name in schemes:
            yield from self._of_scheme(name, _part(schemes, name))


def _status(claims: Sequence[_Claim], checked: Sequence[CheckedClaim]) -> Status:
    """A claim that the result itself calls numerical is listed, but decides nothing."""
    if any(claim.status == Status.REFUTED for claim in checked):
        return Status.REFUTED
    pairs = zip(claims, checked, strict=True)
    needed = [done for claim, done in pairs if claim.evidence != Evidence.NUMERICAL]
    is_verified = all(done.status == Status.VERIFIED for done in (checked[0], *needed))
    return Status.VERIFIED if is_verified else Status.UNCHECKED


def _changed_files(data: Data, problem: Problem) -> tuple[CheckedClaim, ...]:
    """This may explain a failure. It decides nothing, as other line ends change a digest too."""
    saved, reason = named_files(data), "The file has changed since the result was saved."
    return tuple(
        CheckedClaim(claim=name, status=Status.UNCHECKED, reason=reason)
        for source in problem.sources
        if saved.get(name := source.path.as_posix()) not in (None, source.sha256)
    )


@isolated
def verify(result: Result | Data | str | os.PathLike[str], *, digits: int = DIGITS) -> Verification:
    """Recheck the rate, the verdicts and their digits against the result's own problem.

    The result is an analysis or a check: the object, its JSON data, or the file that holds it.
    All its digits are checked; `digits` is only for the numbers that describe the law.

    >>> from lda import SampleMean, check
    >>> saved = check(SampleMean("Poisson(1)", "x >= 2"), "twist(0.7)").to_dict()
    >>> print(verify(saved).status, verify(saved | {"verdict": "efficient"}).status)
    verified refuted
    """
    data: Data
    if isinstance(result, str | os.PathLike):
        data, file = read_result(result), Path(result).absolute()
    else:
        data, file = result.to_dict() if isinstance(result, Result) else result, None
    if not isinstance(data, Mapping) or not _part(data, "problem"):
        raise InputError("verify needs a result of analyze or check, or the JSON file of one.")
    if data.get("kind") not in ("analysis", "check"):
        reason = "Only the results of analyze and check have certificates."
        claim = CheckedClaim(claim="result", status=Status.UNCHECKED, reason=reason)
        event, law = (str(data.get(key) or "") for key in ("event", "law"))
        keys = {
            str(key): str(value)
            for key, value in _part(data, "problem").items()
            if key != "parameters"
        }
        return Verification(
            problem=keys,
            event=event,
            law=law,
            mean=(),
            variance=(),
            status=claim.status,
            claims=(claim,),
            _local=LocalProblem(files=(*map(Path, named_files(data)), *([file] if file else []))),
        )
    problem = from_keys(_part(data, "problem"))
    problem.file = file
    claims = list(_Saved(data, problem).claims())
    checked = tuple(claim.checked() for claim in claims)
    status = _status(claims, checked)
    return Verification(
        **echo(problem, digits_of(digits)),
        status=status,
        claims=checked + _changed_files(data, problem),
    )
