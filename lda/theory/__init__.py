"""Rates, minimisers, twists and verdicts. Nothing here draws a random number."""
