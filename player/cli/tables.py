"""Headings, paragraphs and tables for the terminal, laid out by rich."""

import io
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from player.cli.console import print_result
from player.errors import printable

Block = Text | Table
Cell = str | Text


def show(blocks: Iterable[Block]) -> None:
    # rich only lays out: it would answer a closed pipe or a full disk in its own way.
    terminal = Console()
    page = io.TextIOWrapper(io.BytesIO(), terminal.encoding, "backslashreplace")
    console = Console(
        file=page, force_terminal=terminal.is_terminal, width=terminal.width, highlight=False
    )
    for block in blocks:
        console.print(block)
        console.line()
    page.seek(0)
    if lines := page.read().rstrip().splitlines():
        print_result("\n".join(line.rstrip() for line in lines))


def paragraph(words: str, style: str = "") -> Text:
    """Show a driver's words literally, so that they act as neither markup nor control codes."""
    return Text(printable(words), style)


def heading(title: str, *details: str) -> Text:
    return Text("\n").join([paragraph(title, "bold"), *map(paragraph, details)])


def table(titles: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Table:
    columns = (Column(title, overflow="fold") for title in titles)
    made = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for row in rows:
        made.add_row(*(paragraph(cell) if isinstance(cell, str) else cell for cell in row))
    return made
