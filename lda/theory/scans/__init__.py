"""Scan statistics.

`line` and `space` find where a scan stops most cheaply, `net` covers the event with twists, and
`family` gives both the exponential family in floats.
"""

from lda.theory.scans import twists

__all__ = ["twists"]
