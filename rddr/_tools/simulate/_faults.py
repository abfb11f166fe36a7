"""Noise and instrument faults, added to true values. Nothing here knows of a model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.signal import lfilter

from rddr._base._errors import InputError, nearest
from rddr._base._settings import Settings

Share = Annotated[float, Field(ge=0, lt=1)]
EVERYDAY: dict[str, Any] = {"memory": (0.0, 0.85), "offset": (0.3, 0.95)}
"""Meters as plants have them."""


class Fault(Settings):
    """One lasting fault of one tag, from row `first` to row `last`. Rows count from 1, and both are included.

    A "bias" is `size` sigmas throughout, and a "drift" grows evenly to that. A "frozen" tag repeats the reading
    before the fault, and a "gap" has no readings.
    """

    kind: Literal["bias", "drift", "frozen", "gap"]
    tag: str
    first: int = Field(ge=1)
    last: int = Field(ge=1)
    size: float | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Fault:
        if self.last < self.first:
            raise ValueError(f"the last row, {self.last}, is before the first, {self.first}. Swap them.")
        if self.kind in ("bias", "drift") and not self.size:
            raise ValueError(f"a {self.kind} needs a size, in sigmas. Add one other than 0.")
        if self.kind in ("frozen", "gap") and self.size is not None:
            raise ValueError(f"{self.kind!r} takes no size. Remove it.")
        return self


class Corruption(Settings):
    """What the instruments do to the truth.

    Attributes:
        noise: The standard deviation of the Gaussian noise, in sigmas.
        memory: The correlation of that noise from row to row, as a historian's filter gives.
        offset: The share of `noise` that is a constant offset. The two parts add up to `noise`, as squares. Like
            `memory`, it is one number for all tags, or a range from which each draws its own.
        outliers: The chance that a reading is an outlier. Its error then takes the place of both parts.
        outlier_size: The least and the greatest error of an outlier, in sigmas. Either sign is as likely.
        faults: Where they overlap, offsets add, and the label is the later fault's. No outlier falls in a fault.
    """

    noise: float = Field(default=1.0, ge=0)
    memory: Share | tuple[Share, Share] = 0.0
    offset: Share | tuple[Share, Share] = 0.0
    outliers: float = Field(default=0.0, ge=0, le=1)
    outlier_size: tuple[float, float] = (3.0, 6.0)
    faults: tuple[Fault, ...] = ()

    @model_validator(mode="after")
    def _has_ordered_sizes(self) -> Corruption:
        if not 0 < self.outlier_size[0] <= self.outlier_size[1]:
            raise ValueError("outlier_size: give the least and then the greatest size, both above 0.")
        return self

    def check(self, tags: Sequence[str], rows: float = np.inf) -> None:
        """Refuse a fault that a record of these tags and this length cannot have."""
        for fault in self.faults:
            place = f"the {fault.kind} of {fault.tag}"
            if fault.tag not in tags:
                raise InputError(f"{place}: there is no such tag. {nearest(fault.tag, tags)}")
            if fault.last > rows:
                raise InputError(f"{place} ends at row {fault.last}, but the record has {rows}. End it earlier.")


def _sound_errors(white: np.ndarray, corruption: Corruption, random: np.random.Generator) -> np.ndarray:
    """Errors of variance 1, with each tag's memory and offset. An offset is at most twice its standard deviation."""
    tags, ranges = white.shape[1], (corruption.memory, corruption.offset)
    memories, shares = (random.uniform(np.min(each), np.max(each), tags) for each in ranges)
    for column in np.flatnonzero(memories):
        memory, series = memories[column], white[:, column]
        series[1:] *= np.sqrt(1 - memory**2)
        series[:] = lfilter([1.0], [1.0, -memory], series)
    return np.sqrt(1 - shares**2) * white + shares * np.clip(random.standard_normal(tags), -2, 2)


def corrupt(
    truth: pd.DataFrame, sigmas: pd.DataFrame, corruption: Corruption, seed: int | Sequence[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The readings, and what was done to each, in the words of `flags.csv`.

    Noise and outliers come from streams of their own, so with one seed, changing one setting changes nothing else,
    and a longer record begins with the shorter one. A tag whose sigma is 0 gets neither.
    """
    corruption.check(list(truth.columns), len(truth))
    values, spread = truth.to_numpy(float), np.nan_to_num(sigmas.to_numpy(float))
    noise, chance, size, sign, meters = np.random.default_rng(seed).spawn(5)
    spans = [
        (fault, slice(fault.first - 1, fault.last), truth.columns.get_loc(fault.tag)) for fault in corruption.faults
    ]
    struck = (chance.random(values.shape) < corruption.outliers) & (spread > 0)
    for _, rows, column in spans:
        struck[rows, column] = False
    spikes = size.uniform(*corruption.outlier_size, values.shape) * np.where(sign.random(values.shape) < 0.5, -1, 1)
    errors = _sound_errors(noise.standard_normal(values.shape), corruption, meters)
    readings = values + spread * np.where(struck, spikes, corruption.noise * errors)
    labels = np.array(["ok", "outlier"], dtype=object)[struck.astype(int)]
    for fault, rows, column in spans:
        labels[rows, column] = fault.kind
        if fault.size is None:
            readings[rows, column] = readings[max(rows.start - 1, 0), column] if fault.kind == "frozen" else np.nan
        elif not spread[rows, column].any() and np.isfinite(values[rows, column]).any():
            raise InputError(f"the {fault.kind} of {fault.tag} is sized in sigmas, and its sigma is 0. Give it one.")
        else:
            length = rows.stop - rows.start
            growth = np.arange(1, length + 1) / length if fault.kind == "drift" else 1.0
            readings[rows, column] += fault.size * growth * spread[rows, column]
    labels[np.isnan(readings)] = "missing"
    return pd.DataFrame(readings, truth.index, truth.columns), pd.DataFrame(labels, truth.index, truth.columns)
