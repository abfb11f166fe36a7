"""Finding simulators, optimisers, estimators and examples by name, through entry points."""

from functools import cache
from importlib import resources
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from rddr._base._errors import InputError, RddrError, nearest


@cache
def registered(kind: str) -> dict[str, EntryPoint]:
    """The plugins of one kind ("simulators", "optimizers", ...), by name. None is imported."""
    return {point.name: point for point in sorted(entry_points(group=f"rddr.{kind}"), key=lambda point: point.name)}


def load(kind: str, name: str) -> Any:
    """Import one plugin. A broken one fails only for those who name it."""
    points = registered(kind)
    if name not in points:
        raise InputError(f"unknown {kind.removesuffix('s')} {name!r}. {nearest(name, points)}")
    try:
        return points[name].load()
    except RddrError:
        raise
    except Exception as error:
        raise InputError(
            f"the plugin {name!r} ({points[name].value}) does not load: {type(error).__name__}: {error}. "
            "Reinstall its package, or tell its author."
        ) from error


def examples() -> dict[str, Path]:
    """The case file of every example. A plugin names a package whose folders each hold a `case.toml`."""
    found: dict[str, Path] = {}
    for name in registered("examples"):
        try:
            folder = Path(str(resources.files(load("examples", name))))
        except InputError:
            continue  # `rddr list` reports the broken plugin; the other examples still work.
        found |= {case.parent.name: case for case in folder.glob("*/case.toml")}
    return dict(sorted(found.items()))
