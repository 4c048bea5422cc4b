"""The `stockout` command. For a fast start, commands import the library only when they run."""

from experiments.cli.program import app, main

__all__ = ["app", "main"]
