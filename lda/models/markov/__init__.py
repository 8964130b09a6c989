"""Increments that depend on a finite Markov chain."""
