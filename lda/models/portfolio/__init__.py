"""Sums of many unlike independent terms, computed on whole columns of their parameters."""
