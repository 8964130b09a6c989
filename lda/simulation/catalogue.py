"""Every experiment, registered."""

import importlib

from lda.simulation.experiment import audit, experiment

for _name in ("means", "vectors", "walks", "processes", "scans", "resampling"):
    importlib.import_module(f"lda.simulation.{_name}")

__all__ = ["audit", "experiment"]
