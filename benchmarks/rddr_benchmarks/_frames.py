"""Scoring tables that a user brings, whose rows and columns may be in any order."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, at, nearest
from rddr._contracts._model import Array
from rddr_benchmarks import _scores


def score(
    readings: pd.DataFrame,
    estimates: pd.DataFrame,
    truth: pd.DataFrame,
    sigma: Mapping[str, float] | pd.Series | pd.DataFrame | float,
) -> dict[str, float]:
    """Score one record's estimates, from any tool, as `rddr bench` does.

    Each table has a column for each tag, and its times in the index or in a column "time". Rows are matched by time,
    or by position if a table has no times. The tags are the columns that both `readings` and `truth` have.

    Args:
        readings: What the tool was given.
        estimates: What it made of them.
        truth: The true values; NaN where they are not known.
        sigma: The readings' standard deviations: one for each tag, a table of them, or one for all. A tag whose sigma
            is 0 is exact, and counts only in `sse`.

    Returns:
        `ter`, `rmse`, `bias` and `sse`; the `rows`; and the `failed_rows`, in which a reading has no estimate. Those
        readings are left out of the scores.
    """
    readings, estimates, truth = map(_timed, ("readings", "estimates", "truth"), (readings, estimates, truth))
    shared = readings.columns.intersection(truth.columns, sort=False)
    named = sigma.keys() if hasattr(sigma, "keys") else ()
    tags = [tag for tag in shared if tag in named or pd.api.types.is_numeric_dtype(truth[tag])]
    if not tags:
        raise InputError("readings and truth have no column of numbers in common. Give both the tags' names.")
    spreads = _sigmas(sigma, readings, tags)
    # A tool need not repeat the exact inputs.
    exact = [tag for tag, zero in zip(tags, (spreads == 0).all(axis=0), strict=True) if zero and tag not in estimates]
    tables = {"readings": readings, "estimates": estimates.reindex(columns=[*estimates, *exact]), "truth": truth}
    read, estimated, true = (_numbers(name, table, readings, tags) for name, table in tables.items())
    if not (np.isfinite(read - true) & (spreads > 0)).any():
        raise InputError("no reading has both a true value and a sigma above 0, so there is nothing to score.")
    found = _scores.accuracy(read, estimated, true, spreads) | {"sse": _scores.sse(estimated, true)}
    failed = (np.isnan(estimated) & np.isfinite(read) & (spreads > 0)).any(axis=1)
    return {name: float(each) for name, each in found.items()} | {"rows": len(read), "failed_rows": int(failed.sum())}


def at_times_of(readings: pd.DataFrame, table: pd.DataFrame, *, by_time: bool) -> pd.DataFrame:
    """`table` with a row for each row of `readings`, which is NaN where it has none."""
    if table.index.equals(readings.index):
        return table
    if not by_time:
        if len(table) != len(readings):
            raise InputError(f"it has {len(table):,} rows and the readings {len(readings):,}. Give both their times.")
        return table.set_axis(readings.index)
    theirs, ours = _comparable(table.index), _comparable(readings.index)
    if theirs.has_duplicates:
        raise InputError(f"the time {table.index[theirs.duplicated()][0]} has two rows. Remove one.")
    if not ours.isin(theirs).any():
        first = f"It starts at {table.index[0]}, and they at {readings.index[0]}"
        raise InputError(f"none of its times is a time of the readings. {first}. Write both in the same way.")
    return table.set_axis(theirs).reindex(ours).set_axis(readings.index)


def _comparable(times: pd.Index) -> pd.Index:
    """Times as they come back from a CSV file: dates from text, and numbers to the digits that were written."""
    if times.dtype.kind in "iuf":
        return pd.Index([float(f"{each:.12g}") for each in times])
    try:
        return pd.to_datetime(times, format="ISO8601", utc=True)
    except (ValueError, TypeError):
        return times


def _timed(name: str, table: Any) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{name}: give a DataFrame with a column for each tag, not a {type(table).__name__}.")
    if table.empty:
        raise InputError(f"{name}: the table is empty. Give it rows, and a column for each tag.")
    if table.columns.has_duplicates:
        raise InputError(f"{name}: two columns are named {table.columns[table.columns.duplicated()][0]!r}. Drop one.")
    return table.set_index("time") if "time" in table else table


def _numbers(name: str, table: pd.DataFrame, readings: pd.DataFrame, tags: list[str]) -> Array:
    with at(name):
        for tag in tags:
            if tag not in table:
                raise InputError(f"there is no column {tag!r}. {nearest(str(tag), map(str, table.columns))}")
        numbered = [each.index.name is None and each.index.dtype.kind in "iu" for each in (table, readings)]
        # Row numbers are matched as pandas matches them, if they can be the readings' own.
        by_time = table.index.isin(readings.index).all() if all(numbered) else not any(numbered)
        table = at_times_of(readings, table[tags], by_time=bool(by_time))
        try:
            values = table.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"{error}. Give numbers, with NaN where there is none.") from None
    return np.where(np.isfinite(values), values, np.nan)


def _sigmas(sigma: Any, readings: pd.DataFrame, tags: list[str]) -> Array:
    if isinstance(sigma, pd.DataFrame):
        spreads = _numbers("sigma", _timed("sigma", sigma), readings, tags)
    elif isinstance(sigma, Real | Mapping | pd.Series):
        given = dict.fromkeys(tags, sigma) if isinstance(sigma, Real) else dict(sigma)
        for tag in tags:
            if not isinstance(given.get(tag), Real) or not np.isfinite(float(given[tag])):
                raise InputError(f"sigma: give a number for {tag!r}. If that column holds times, make it the index.")
        spreads = np.tile(np.array([given[tag] for tag in tags], float), (len(readings), 1))
    else:
        raise InputError(f'sigma: give one for each tag by name, as in {{"{tags[0]}": 0.1}}, not {sigma!r:.60}.')
    if (negative := (spreads < 0).any(axis=0)).any():
        raise InputError(f"sigma: that of {tags[negative.argmax()]!r} is below 0. Give a standard deviation.")
    return spreads
