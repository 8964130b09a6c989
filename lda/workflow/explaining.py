"""explain: the numbered derivation behind a result. Nothing is computed until it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from sympy import Expr

from lda.calculus.arithmetic.isolation import isolated
from lda.errors import UnsupportedError
from lda.render.blocks import Block
from lda.theory.explanation.draft import CheckedStep, Outcome
from lda.workflow.records import Record, Result


@dataclass(frozen=True, kw_only=True)
class ExplanationStep(Record):
    """`check` says whether the statement `passed` or `failed` its numerical test, is a
    `definition`, or is `unchecked`.
    """

    statement: Expr
    reason: str
    check: Outcome
    _text: str = field(repr=False)
    """The statement with its relations in order, which SymPy does not keep."""

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"statement": self._text}


class Explanation(tuple[ExplanationStep, ...]):
    r"""A tuple of steps that prints as a numbered derivation.

    >>> import lda
    >>> steps = lda.derive("Poisson(rate)").explain()
    >>> steps[-2].check.value, r"\sup_{\theta}" in steps.latex()
    ('passed', True)
    """

    digits: int | None = None
    """Those that were asked for."""

    def _blocks(self) -> list[Block]:
        from lda.render.explanation import explanation

        return explanation([step.to_dict() for step in self], self.digits)

    def __repr__(self) -> str:
        from lda.render.text import as_text

        return as_text(self._blocks())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        from lda.render.html import fragment

        return fragment(self._blocks())

    def latex(self) -> str:
        """An enumerate environment for a paper. It needs amsmath and the T1 font encoding."""
        from lda.render.latex import fragment

        return fragment(self._blocks())


@dataclass(frozen=True)
class Writer:
    """It holds the study that ran, which may hold a user's function, so pickles leave it out."""

    write: Callable[[], Iterable[CheckedStep]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Writer, ()

    def __deepcopy__(self, _: Any) -> Writer:
        return self


@dataclass(frozen=True, kw_only=True)
class Explainable(Result):
    explanation: Sequence[ExplanationStep] | None = field(default=None, repr=False)
    """Set if `explain=True` was given, and then part of the JSON and of reports."""
    _writer: Writer = field(default=Writer(), repr=False, compare=False)

    @isolated
    def explain(self) -> Explanation:
        """The numbered derivation of this result, with each step tested numerically.

        >>> from lda import SampleMean, check
        >>> check(SampleMean("Normal(0, 1)", "x >= 1"), "twist").explain()[-1].statement
        Eq(J_star, 2*I_star)
        """
        if isinstance(self.explanation, Explanation):
            return self.explanation
        if self._writer.write is None:
            raise UnsupportedError(
                "This result was pickled, which drops the study behind it. Compute it again, or "
                "pass explain=True so that the explanation is kept with it."
            )
        steps = Explanation(
            ExplanationStep(
                statement=step.statement.expression,
                reason=step.reason,
                check=step.outcome,
                _text=str(step.statement),
            )
            for step in self._writer.write()
        )
        steps.digits = int(self.options["digits"]) if "digits" in self.options else None
        return steps

    def _explained_if(self, is_asked: bool) -> Self:
        return replace(self, explanation=self.explain()) if is_asked else self
