"""Campaigns that anyone can rerun: published tables, calibration and benchmarks."""
