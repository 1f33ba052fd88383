"""The command line. Results go to standard output; progress and warnings to standard error."""

import io
import sys

from simgen.cli.commands import app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that it cannot spell must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="simgen")
