"""The command line. Results go to standard output; progress and warnings to standard error."""

from simgen.cli.commands import app


def main() -> None:
    app(prog_name="simgen")
