"""The product's errors, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class RddrError(Exception):
    """The base of every error that rddr raises."""


class InputError(RddrError):
    """A case, a record or an argument is wrong. The message names the place and the remedy."""


class SimulationError(RddrError):
    """The model has no solution at the point that it was asked for."""


def nearest(name: str, known: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest known one, or else the choices."""
    names = list(known)
    folded = {other.casefold(): other for other in reversed(names)}
    close = get_close_matches(name[:100].casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"
