"""The `hclce` command, and the tables that it reads and writes."""

from .command import main

__all__ = ["main"]
