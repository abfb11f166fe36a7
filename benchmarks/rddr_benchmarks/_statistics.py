"""Means with intervals, rankings and paired tests."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from rddr._contracts._model import Array
from rddr_benchmarks._runner import CELL
from rddr_benchmarks._scores import SCORES

LEVEL = 0.05
MOST_FAILED = 0.05
"""A method that fails more of its rows than this is ranked last: its mean leaves out the hard ones."""
WITHIN = {"fobj": "fobj_loss", "objective": "problem"}
"""These scores compare only methods that share a value in this column: one loss says nothing of another."""


class Mean(NamedTuple):
    """A mean over runs, its standard error, and its 95 % interval from Student's t. One run has neither."""

    value: float
    error: float
    low: float
    high: float
    runs: int


def mean(values: Any) -> Mean:
    """Of the values that are not NaN."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return Mean(float(values[0]) if len(values) else np.nan, np.nan, np.nan, np.nan, len(values))
    value, error = float(values.mean()), float(values.std(ddof=1) / len(values) ** 0.5)
    reach = float(stats.t.ppf(1 - LEVEL / 2, len(values) - 1)) * error
    return Mean(value, error, value - reach, value + reach, len(values))


def paired(first: Any, second: Any) -> tuple[Mean, float]:
    """The mean of `first` less `second` over the runs that both have, and the p-value of the paired t test."""
    difference = mean(np.asarray(first, float) - np.asarray(second, float))
    if difference.runs < 2:
        return difference, np.nan
    # Methods that differ only by rounding are the same, however regular the rounding is.
    if abs(difference.value) < 1e-9 * max(1.0, abs(mean(first).value)):
        return difference, 1.0
    statistic = abs(difference.value) / difference.error if difference.error else np.inf
    return difference, float(2 * stats.t.sf(statistic, difference.runs - 1))


def holm(p_values: Any) -> Array:
    """P-values adjusted for the number of tests (Holm, 1979). A NaN is no test."""
    adjusted = np.array(p_values, float)
    order = np.argsort(adjusted)[: np.isfinite(adjusted).sum()]
    adjusted[order] = np.minimum(1, np.maximum.accumulate(adjusted[order] * np.arange(len(order), 0, -1)))
    return adjusted


def per_run(runs: pd.DataFrame, score: str) -> Array:
    """Values whose mean and spread are the score's.

    OP is all errors found over all errors, so each run gives its term in the linearisation of that ratio.
    """
    if score != "op" or not runs["errors"].sum():
        return runs[score].to_numpy(float)
    ratio = runs["found"].sum() / runs["errors"].sum()
    return (ratio + (runs["found"] - ratio * runs["errors"]) / runs["errors"].mean()).to_numpy(float)


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each case, scenario, size, method and score. Each method is tested against the best."""
    labels = list(runs.columns[: runs.columns.get_loc("run")])
    rows: list[dict[str, Any]] = []
    for _, cell in runs.groupby(CELL, sort=False, dropna=False):
        methods = [each for _, each in cell.groupby("method", sort=False)]
        heads = [
            each[labels].iloc[0].to_dict()
            | {"runs": len(each), "failed": int((each["failed_rows"] > 0).sum())}
            | {"failed_share": each["failed_rows"].sum() / each["rows"].sum()}
            for each in methods
        ]
        for score in SCORES:
            within = WITHIN.get(score)
            kinds = [next(iter(each[within].dropna()), "") if within else "" for each in methods]
            for kind in dict.fromkeys(kinds):
                rivals = [place for place, each in enumerate(kinds) if each == kind]
                values = [per_run(methods[place], score) for place in rivals]
                group = {column: kind * (column == within) for column in WITHIN.values()}
                rows += (each | group for each in _ranked([heads[at] for at in rivals], score, values))
    return pd.DataFrame(rows)


def scenario_name(row: pd.Series) -> str:
    """Of a row of the summary, with the size of its errors if it is a point of a power curve."""
    return row["scenario"] + ("" if pd.isna(row["size"]) else f", {row['size']:g} sigma")


def _ranked(heads: list[dict[str, Any]], score: str, values: list[Array]) -> Iterator[dict[str, Any]]:
    means = [mean(each) for each in values]
    if not any(each.runs for each in means) and score != "ter":
        return
    keys = [
        (head["failed_share"] > MOST_FAILED, round(SCORES[score].distance(each.value), 9) if each.runs else np.inf)
        for head, each in zip(heads, means, strict=True)
    ]
    best = keys.index(min(keys))
    tests = [paired(each, values[best]) for each in values]
    adjusted = holm([np.nan if place == best else p for place, (_, p) in enumerate(tests)])
    for place in sorted(range(len(heads)), key=keys.__getitem__):
        found, difference = means[place], tests[place][0]
        yield heads[place] | {
            "score": score,
            "mean": found.value,
            "low": found.low,
            "high": found.high,
            "rank": 1 + sum(each < keys[place] for each in keys),
            "best": heads[best]["method"],
            "difference": difference.value,
            "difference_low": difference.low,
            "difference_high": difference.high,
            "p_value": adjusted[place],
        }
