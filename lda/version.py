"""The release number."""

__version__ = "0.1.0"

FORMAT = 1
"""The version of the JSON that results are saved in."""
