"""Increments that depend on a chain on the line."""
