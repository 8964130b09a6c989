"""Global infima of a convex conjugate plus an affine function, over a union of smooth pieces.

`normal_form` cuts a condition into pieces, and `branch` states the problem on one of them. `rays`
and `sqp` find its local minima in floats, `kkt` refines one to any precision, `convexity` and
`branch_and_bound` show that nothing is lower, and `multistart` puts these together.
`fractional` divides the objective by one more coordinate, and `cutting_planes` maximises the
infimum over the affine function. Throughout, K is a convex function of θ and K* its conjugate.
"""
