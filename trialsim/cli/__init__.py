"""The command line: parse, call the library, print.

The library is imported inside each command, so that `--help` is quick.
"""

from trialsim.cli.app import main

__all__ = ["main"]
