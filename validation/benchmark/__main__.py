"""python -m validation.benchmark [costs cold_starts samplers scale memory units]"""

import compileall
import sys

import lda
from validation.benchmark.costs import cold_starts, costs
from validation.benchmark.overheads import memory, samplers, scale
from validation.benchmark.units import units

# pip compiles what it installs, the peers included, but not an editable checkout.
compileall.compile_dir(lda.__path__[0], quiet=1)
for part in (costs, cold_starts, samplers, scale, memory, units):
    if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
        part()
