"""Derivations for a queue, and for ruin by a date: the walk's, with the reason why it serves."""

from sympy import Expr, Function

from lda.problems.schemes import Scheme, Sequential, Twist, TwistMixture
from lda.theory.efficiency import Judgement
from lda.theory.explanation.crossings import WalkExplainer
from lda.theory.explanation.statements import CGF, T


class SteadyExplainer(WalkExplainer):
    principle = (
        "The steady queue is the maximum of the walk of past inputs. " + WalkExplainer.principle
    )


class DateExplainer(WalkExplainer):
    explained = frozenset()
    """The adjustment coefficient is the twist only if there is time enough."""


class QueueExplainer(DateExplainer):
    principle = (
        "The queue overflows if the walk of its inputs rises by n from some step, and the number "
        "of those steps changes no rate. " + WalkExplainer.principle
    )

    def exponent(self, name: Function, scheme: Scheme, judgement: Judgement, moment: Expr) -> bool:
        if isinstance(scheme, TwistMixture):
            return self._over_times(name, scheme, moment)
        if not (isinstance(scheme, Twist | Sequential) and judgement.parameter):
            return super().exponent(name, scheme, judgement, moment)
        (theta,), power = self.named_twist(judgement.parameter), moment - 1
        if not self.has_inner_twist or theta.is_nonpositive or judgement.moment_rate is None:
            return False
        horizon = self.draft.plain(self.problem.horizon)
        weighted = self.cost(T) + power * (theta - horizon * CGF(theta))
        reason = (
            "The exponent of the moment, for a path that overflows in the time t, and falls for "
            "the rest of the window."
        )
        falling = (horizon - T) * CGF(-power * theta)
        self.draft.state(self.draft.define(name(T), weighted - falling), reason)
        return True
