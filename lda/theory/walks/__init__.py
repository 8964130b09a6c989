"""Walks that cross a boundary."""
