"""What to tell the user of the times that a simulation leaves out."""

import math

from lda.simulation.experiment import Details
from lda.simulation.tally import Tally


def details(end: float, left_out: float) -> Details:
    if left_out == -math.inf:
        return {}
    return {"truncated_at": end, "log_truncation_bound": left_out}


def remarks(end: float, left_out: float, tally: Tally) -> list[str]:
    if left_out == -math.inf or not tally.hits:
        return []
    share = math.exp(min(max(left_out - tally.log_mean, -200), 200))
    return [
        f"Paths end at t = {end:.4g}. Later crossings would add at most {share:.1e} times this "
        "estimate."
    ]
