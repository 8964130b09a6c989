"""python -m validation.benchmark [PART ...], where the parts are those of the last loop."""

import compileall
import sys

import lda
from validation.benchmark.compiled import compiled
from validation.benchmark.costs import cold_starts, costs
from validation.benchmark.overheads import memory, samplers, scale
from validation.benchmark.start_up import growth, start_up
from validation.benchmark.tails import portfolios, tail_errors, tail_times

# pip compiles what it installs, the peers included, but not an editable checkout.
compileall.compile_dir(lda.__path__[0], quiet=1)
tails = (tail_times, tail_errors, portfolios)
for part in (costs, cold_starts, samplers, compiled, scale, start_up, growth, memory, *tails):
    if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
        part()
