"""The command line. Nothing heavy is imported until the arguments are known."""

from .command import main

__all__ = ["main"]
