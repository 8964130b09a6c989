"""Integrals and sums of exp(θ·g) against a weight: in closed form, or to any precision."""
