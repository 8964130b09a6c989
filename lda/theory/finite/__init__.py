"""Predictions at one n: a bound on the probability, its sharp approximation, and variances."""
