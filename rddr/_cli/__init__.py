"""Layer 9: the `rddr` command. Each command has a module of its own, which imports heavy libraries only when run.

Other packages add commands through the entry-point group `rddr.commands`.
"""

import atexit
import gc
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated

import typer

from rddr._base._errors import InputError, RddrError
from rddr._base._version import rddr_version
from rddr._cli._console import complain, say, tolerate_any_encoding

# The command NAME is the function `command` in `rddr/_cli/_NAME.py`. The help lists them in this order.
COMMANDS = [
    "run",
    "init",
    "check",
    "simulate",
    "list",
    "profile",
    "fit",
    "audit",
    "screen",
    "monitor",
]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. The status is 0 when done, 1 if some of the work failed, and 2 for bad input."""
    if arguments is None:
        # The process is the command. Collecting the libraries' objects as they load, and again at exit, frees nothing.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    tolerate_any_encoding()
    try:
        _application(arguments[0])(arguments, prog_name="rddr")
    except SystemExit as stop:
        return int(stop.code or 0)
    except RddrError as error:
        complain(f"Error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        complain("Error: the machine ran out of memory. Split the record, or use fewer tags or a smaller model.")
        return 1
    return 0


def _application(wanted: str) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        # Plain help is quicker, and leaves names such as [tags] alone.
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    application.callback()(_options)
    for name in [wanted] if wanted in COMMANDS else COMMANDS:
        application.command(name)(import_module(f"rddr._cli._{name}").command)
    if wanted not in COMMANDS:
        from rddr._base import _plugins

        for name in _plugins.registered("commands"):
            if name in COMMANDS:
                continue
            try:
                application.command(name)(_plugins.load("commands", name))
            except InputError as error:
                settings = {"allow_extra_args": True, "ignore_unknown_options": True}
                application.command(name, help="Broken: run it to see why.", context_settings=settings)(_refusal(error))
    return application


def _refusal(error: InputError) -> Callable[[], None]:
    def refuse() -> None:
        raise error

    return refuse


def _show_version(asked: bool) -> None:
    if asked:
        say(f"rddr {rddr_version()}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Robust dynamic data reconciliation. To see it work: rddr run c3-splitter"""
