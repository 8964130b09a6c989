"""Numbered derivations, written from a finished study and checked step by step."""
