"""Experiments on a sample mean."""
