"""The command line: flags and files in, text out, and an exit status."""

from lda.cli.commands import main

__all__ = ["main"]
