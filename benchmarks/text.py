"""Tables for the terminal and for Markdown."""

import re

Table = list[list[str]]  # the first line is the header


def literal(text: str) -> str:
    """A user's text, which must not become markup."""
    return re.sub(r"[^\w ,/-]|_", lambda match: f"&#{ord(match[0])};", " ".join(text.split()))


def aligned(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in table
    )


def piped(table: Table) -> str:
    header, *lines = table
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *lines))
