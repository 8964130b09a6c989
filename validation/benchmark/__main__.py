"""python -m validation.benchmark [costs cold_starts samplers scale memory]"""

import sys

from validation.benchmark.costs import cold_starts, costs
from validation.benchmark.overheads import memory, samplers, scale

for part in (costs, cold_starts, samplers, scale, memory):
    if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
        part()
