"""Signals that are calculated from others: rates of change, balances, products."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from rddr._base import _plugins
from rddr._base._errors import InputError, nearest
from rddr._data._names import match_names

_RATE = re.compile(r'\bder\(\s*("[^"]+"|[^()"]+?)\s*\)')
_QUOTED = re.compile(r'"([^"]+)"')
_NAMED = re.compile(r'\s*("[^"]+"|[^="()]+?)\s*=(.*)', re.DOTALL)


def find(name: str, names: list[str]) -> str:
    """The signal that a user means, whatever its letter case, spaces or unit. A number is a headless file's column."""
    for spelling in (name, f"column {name}"):
        if found := match_names([spelling], names):
            return names[found[spelling][0]]
    raise InputError(f"there is no tag {name!r} with readings. {nearest(name, names)}")


def derive(formula: str, readings: pd.DataFrame) -> tuple[str, np.ndarray, set[str]]:
    """The name, the values and the ingredients of a formula such as "net = FI1 - FI2 - 4*der(LI1)".

    `der` is a backward difference: per second if the record has dates, and otherwise per unit of its own times.
    """
    named = _NAMED.fullmatch(formula)
    name, text = (named[1].strip('"'), named[2]) if named else (formula.strip(), formula)
    names = list(readings)
    if name in names:
        raise InputError(f"there is a signal {name!r} already. Write a new name, =, and then the formula.")
    columns: dict[str, pd.Series] = {}
    used = set()

    def column(tag: str) -> pd.Series:
        used.add(found := find(tag.strip('"'), names))
        return readings[found]

    def placeholder(series: pd.Series) -> str:
        columns[key := f"tag_{len(columns) + 1}_"] = series
        return key

    text = _RATE.sub(lambda match: placeholder(_rate(column(match[1]))), text)
    text = _QUOTED.sub(lambda match: placeholder(column(match[1])), text)
    if re.search(r"\bder\s*\(|[=<>]", text):
        raise InputError('write one formula, with only a tag inside der, as in "net = FI1 - FI2 - 4*der(LI1)".')
    try:
        model = _plugins.load("simulators", "equations")({"equations": [f"derived_ = {text}"]}, Path())
    except InputError as error:
        reason = re.sub(r"^model\.equations, equation 1 \((['\"]).*?\1\): ", "", str(error), flags=re.DOTALL)
        raise InputError(f"{reason} Put a tag in double quotes if its name has spaces or signs.") from None
    rows = [
        np.zeros(len(readings)) if key == "derived_" else columns[key] if key in columns else column(key)
        for key in (variable.name for variable in model.variables)
    ]
    # With the new signal at 0, what the equation lacks is the formula's value.
    values = -model.function.map(len(readings))(np.array(rows)).full()[0]
    known = np.isfinite(values) & (np.abs(values) < 1e30) & np.isfinite(rows).all(axis=0)
    if not known.any():
        raise InputError("it has no value at any row. Check for a division by 0, or for tags that never share a row.")
    return name, np.where(known, values, np.nan), used


def _rate(series: pd.Series) -> pd.Series:
    known = series.dropna()
    times = known.index.to_series().diff()
    return (known.diff() / (times.dt.total_seconds() if times.dtype.kind == "m" else times)).reindex(series.index)
