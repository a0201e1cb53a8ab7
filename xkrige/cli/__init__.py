"""The ``xkrige`` command."""

from xkrige.cli.commands import main

__all__ = ["main"]
