"""The certificates for a lower boundary alone are those of the reflected problem."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from sympy import Expr

from lda.certificates.records import Certificate
from lda.certificates.statement import Statement
from lda.certificates.statements.reflection import LowerStatement
from lda.problems.schemes import Scheme
from lda.theory.certifying.certifier import Certifier
from lda.theory.sides.study import LowerStudy

CertifierOf = Callable[[Any, Statement, bool], Certifier[Any]]


class LowerCertifier(Certifier[LowerStudy[Any]]):
    def __init__(
        self, of: CertifierOf, study: LowerStudy[Any], statement: Statement, prefers_exact: bool
    ) -> None:
        super().__init__(study, statement, prefers_exact)
        assert isinstance(statement, LowerStatement)
        self._reflected = of(study.near.study, statement.reflected, prefers_exact)

    @cached_property
    def rate(self) -> Certificate:
        return self._reflected.rate

    def _verdict(self, scheme: Scheme, moment: Expr) -> Certificate:
        return self._reflected.verdict(self.study.near.facing(scheme), moment)
