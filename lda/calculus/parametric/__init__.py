"""Derivations with free parameters, split into cases."""
