"""`rddr list`."""

from typing import Annotated

import typer

from rddr._base._errors import InputError, RddrError, nearest
from rddr._cli._console import complain, say, say_table

KINDS = ("examples", "simulators", "optimizers", "estimators", "detectors", "methods", "studies")


def command(
    kind: Annotated[str | None, typer.Argument(metavar="[KIND]", help=f"One of: {', '.join(KINDS)}.")] = None,
) -> None:
    """List the examples, simulators, optimizers and other choices."""
    import textwrap

    if kind is not None and kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}. {nearest(kind, KINDS)}")
    for each in [kind] if kind else KINDS:
        lines = _catalogue(each)
        if kind or lines:
            say(f"{each.capitalize()}:")
        if kind and not lines:
            say("  none installed")
        elif kind or len(lines) <= 12:
            say_table(list(lines.items()))
        else:
            names = f"{', '.join(lines)}. To have them described: rddr list {each}"
            say(textwrap.fill(names, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False))


def _catalogue(kind: str) -> dict[str, str]:
    """A line on each choice, by name."""
    import inspect

    from rddr._base import _plugins

    lines: dict[str, str] = {}
    if kind == "estimators":
        from rddr._losses import catalogue

        lines = catalogue()
    elif kind == "detectors":
        from rddr._case._steady_settings import DETECTORS

        return dict(DETECTORS)
    for name in _plugins.registered(kind):
        try:
            plugin = _plugins.load(kind, name)
        except RddrError as error:
            lines[name] = "Broken."
            complain(f"Warning: {error}")
        else:
            if kind != "examples":
                lines[name] = " ".join(inspect.cleandoc(plugin.__doc__ or "").split("\n\n")[0].split())
    return _examples() if kind == "examples" else lines


def _examples() -> dict[str, str]:
    import tomllib

    from rddr._base import _plugins

    lines = {}
    for name, path in _plugins.examples().items():
        try:
            case = tomllib.loads(path.read_text("utf-8-sig"))
            lines[name] = f"{case.get('title', '')}{'' if 'file' in case.get('data', {}) else ' (needs your --data)'}"
        except (OSError, ValueError) as error:
            lines[name] = "Broken."
            complain(f"Warning: {path}: cannot read it: {error}. Reinstall its package, or tell its author.")
    return lines
