"""Scan statistics."""
