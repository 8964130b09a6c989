"""Global infima of a convex conjugate plus an affine function, over a union of smooth pieces.

`clauses` cuts a condition into pieces, and `branch` states the problem on one of them. `rays` and
`descent` find its local minima in floats, `stationary` refines one to any precision, `convexity`
and `boxes` show that nothing is lower, and `infimum` puts these together.
"""
