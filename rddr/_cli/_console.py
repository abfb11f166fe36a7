"""What commands print. All of it is plain text, so nothing that a user wrote is read as markup."""

import io
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

# A tag's name must not be able to move the cursor or retitle the terminal.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def tolerate_any_encoding() -> None:
    """Print an escape, in place of failing, where the console lacks a character."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str = "") -> None:
    """Print a result."""
    print(_CONTROLS.sub("?", text))


def complain(text: str) -> None:
    """Print an error or a warning."""
    sys.stdout.flush()
    print(_CONTROLS.sub("?", text), file=sys.stderr)


def say_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of equal length in indented columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def say_layout(layout: Mapping[str, str]) -> None:
    """Print how a table of readings was understood."""
    say_table([[f"{role.capitalize()}:", found] for role, found in layout.items()])


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Give a function of (done, total) that moves a bar on a terminal, and does nothing in a pipe."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
