"""Which theorems decide a scheme for an overflow within a window."""

from collections.abc import Sequence

from lda.problems.schemes import Scheme, TwistMixture
from lda.theory.certifying.walks import WalkCertifier


class QueueCertifier(WalkCertifier):
    def theorems(self, scheme: Scheme) -> Sequence[str]:
        return ["mixture over starts"] if scheme == TwistMixture() else super().theorems(scheme)
