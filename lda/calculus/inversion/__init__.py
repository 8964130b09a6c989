"""Inverting a Laplace transform, with bounds on the error; and sums of weighted points."""
