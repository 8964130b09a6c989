"""The evidence for a result: its claims, with their certificates, go before the checker."""

from __future__ import annotations

from typing import Any

from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.certificates.checker import Evidence
from lda.certificates.claims import Data, Finding, rate_finding, scheme_findings
from lda.certificates.records import Certificate, to_data
from lda.errors import PrecisionError
from lda.problems.schemes import Scheme
from lda.theory.efficiency import Verdict
from lda.theory.study import TWO, Study
from lda.workflow.kinds import certifier
from lda.workflow.records import plain_data, real, reals

_SECONDS = 20
"""The processor time after which a claim stays numerical."""
_NOT_SHOWN = Finding(None, Evidence.NUMERICAL)
_OVERRULED = "The checker disproves the verdict that the search gave, so none is given."
_UNCHECKED_RATE = "The rate is the least that a search found, and no certificate confirms it."


class Assessor:
    """For one study. With free parameters there is nothing to check, and all stays numerical."""

    def __init__(self, study: Study, digits: int = 30, prefers_exact: bool = False) -> None:
        self.study, self.digits = study, digits
        self.rate, self.twist = real(study.rate, digits), reals(study.twist, digits)
        claims = plain_data({"rate": self.rate, "twist": self.twist})
        found = None if study.symbols else certifier(study, prefers_exact)
        finding = found and attempt(lambda: rate_finding(found.checker, claims, digits), _SECONDS)
        if finding and finding.holds is False:
            raise PrecisionError(
                f"The search found the rate {self.rate}, but the checker disproves that, so no "
                "rate is given. State the event in a simpler form, or one part at a time."
            )
        self._certifier = found if finding and finding.holds else None
        self.evidence = (finding or _NOT_SHOWN).evidence
        self.certificate = to_data(self._certifier.rate) if self._certifier else None
        is_searched = not (self._certifier or study.symbols or study.rate == 0)
        self._owners: dict[Certificate, str] = {}
        self.notes = [_UNCHECKED_RATE] * is_searched

    def _findings(
        self, scheme: Scheme, moment: Expr, claims: Data
    ) -> tuple[Finding, Finding, Certificate] | None:
        found = self._certifier
        if found is None or claims["verdict"] not in (Verdict.EFFICIENT, Verdict.INEFFICIENT):
            return None
        own = found.verdict(scheme, moment)
        return *scheme_findings(
            found.checker, scheme, moment, plain_data(claims), own, self.digits
        ), own

    def _written(self, certificate: Certificate, scheme: Scheme) -> Data:
        """A long one that an earlier scheme has too is given by that scheme's name."""
        first = self._owners.setdefault(certificate, scheme.name)
        return (
            {"as": first} if certificate.moment and first != scheme.name else to_data(certificate)
        )

    def verdict(self, scheme: Scheme, moment: Expr = TWO) -> dict[str, Any]:
        """The fields of a verdict, with its evidence. What the checker disproves is withdrawn."""
        judgement = self.study.judgement(scheme, moment)
        sizes = {"moment_rate": judgement.moment_rate, "gap": self.study.gap(judgement, moment)}
        claims = {
            "verdict": judgement.verdict,
            "parameter": reals(judgement.parameter, self.digits),
            "lower_bound": judgement.is_lower_bound,
            **{
                key: None if size is None else real(size, self.digits)
                for key, size in sizes.items()
            },
        }
        found = attempt(lambda: self._findings(scheme, moment, claims), _SECONDS)
        verdict, size, certificate = found or (_NOT_SHOWN, _NOT_SHOWN, Certificate())
        fields: dict[str, Any] = {**claims, "evidence": verdict.evidence}
        if verdict.holds:
            fields |= {
                "certificate": self._written(certificate, scheme),
                "moment_evidence": size.evidence,
            }
        if verdict.holds is False:
            self.study.withdraw(scheme, moment, _OVERRULED)
            fields["verdict"] = Verdict.UNDECIDED
        if False in (verdict.holds, size.holds):
            fields |= {"moment_rate": None, "gap": None}
        return fields
