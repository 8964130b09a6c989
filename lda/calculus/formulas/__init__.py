"""Formulas from users' text, and back to text."""
