"""Numbers, lists and times as every message and page words them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def count(number: int, noun: str) -> str:
    """Such as "1 tag" or "1,200 tags"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def first_few(names: Sequence[str], most: int = 12) -> str:
    """The first names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def amount(value: float, unit: str) -> str:
    """A size to three figures, with its unit if it has one."""
    return f"{value:.3g} {unit}".rstrip()


def plus_minus(value: float, half_width: float) -> str:
    """Such as "48,410 ± 830" or "0.492 ± 0.030": both to the half-width's second figure."""
    if not (1e-6 <= half_width < 1e9 and abs(value) < 1e6 * half_width):
        return f"{value:.3g} ± {half_width:.2g}"
    decimals = 1 - int(f"{half_width:.1e}".partition("e")[2])
    return " ± ".join(f"{round(number, decimals):,.{max(decimals, 0)}f}" for number in (value, half_width))


def percent(share: float, decimals: int = 0) -> str:
    """Such as "62 %"."""
    return f"{100 * share:.{decimals}f} %"


def duration(seconds: float) -> str:
    """Such as "40 s" or "1.5 h"."""
    size, unit = next((each for each in ((86400, "d"), (3600, "h"), (60, "min")) if seconds >= each[0]), (1, "s"))
    number = seconds / size
    return f"{number:,.0f} {unit}" if number >= 10 else f"{number:.2g} {unit}"


def moment(time: Any) -> str:
    """A time from the result files, or a sentence with some, as a person writes it."""
    if isinstance(time, float):
        return f"{time:.15g}"
    return re.sub(r"(\d)T(\d\d:\d\d)(?::00(?!\.\d))?", r"\1 \2", str(time))


def moments(times: pd.Index) -> list[str]:
    """The same for each of an index."""
    from rddr._base._csv import time_texts

    return [moment(text) for text in time_texts(times)]
