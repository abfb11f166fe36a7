"""The product's errors, and the wording that they share."""

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike

from rddr._base._wording import first_few


class RddrError(Exception):
    """The base of every error that rddr raises."""


class InputError(RddrError):
    """A case, a record or an argument is wrong. The message names the place and the remedy."""


class SimulationError(RddrError):
    """The model has no solution at the point that it was asked for."""


@contextmanager
def at(place: str | PathLike[str] | None) -> Iterator[None]:
    """Put a file or a key before whatever is refused within, unless it stands there already."""
    try:
        yield
    except InputError as error:
        if not place or str(error).startswith(f"{place}:"):
            raise
        raise InputError(f"{place}: {error}") from None


def missing_extra(purpose: str, package: str, extra: str) -> InputError:
    """The refusal of a feature whose optional package is not installed."""
    from importlib.metadata import requires

    # The packages themselves are named: no index has rddr, and its source may be gone.
    wanted = [line.partition(";") for line in requires("rddr") or ()]
    names = " ".join(f'"{name.strip()}"' for name, _, marker in wanted if re.search(rf"extra == .{extra}\b", marker))
    return InputError(f"{purpose} needs {package}. Install it with: {sys.executable} -m pip install {names}")


def nearest(name: str, known: Iterable[str], *, choices: bool = True) -> str:
    """The sentence that follows "unknown name": the nearest known one, or else the `choices`, or else nothing."""
    names = list(known)
    if numbered := re.fullmatch(r"(\w+)\[\d+\]", name):  # The nearest spelling of T[18] would be T[8].
        series = [other for other in names if re.fullmatch(rf"{numbered[1]}\[\d+\]", other)]
        if len(series) > 1:
            series.sort(key=lambda other: (len(other), other))
            return f"Those of that name go from {series[0]} to {series[-1]}." if choices else ""
    folded = {other.casefold(): other for other in reversed(names)}
    close = get_close_matches(name[:100].casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    if not choices:
        return ""
    if not names:
        return "There are none to choose from."
    return f"Choose from: {first_few(names, 20)}."
