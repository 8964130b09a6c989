"""Density ratios between a law and a proposal for it."""
