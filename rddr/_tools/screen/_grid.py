"""The training rows and the rows to screen, as one evenly spaced table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, at
from rddr._base._wording import count, first_few, moments
from rddr._contracts._model import Array, Mask
from rddr._data import Record
from rddr._data._names import match_names
from rddr._data._periods import within
from rddr._data._settings import Period
from rddr._tools.screen._derived import derive

HOLD_INTERVALS = 3
"""A reading stands in for missing ones for this many of its tag's usual intervals."""


@dataclass(frozen=True)
class TimeGrid:
    """Signals on evenly spaced rows. A long gap is shortened to what lags and windows can see of it.

    Attributes:
        values: A column for each signal, with NaN where missing.
        ingredients: For each derived signal, all those that it is calculated from.
        times: Of the scored rows.
        period: The training rows, in words.
    """

    names: list[str]
    values: Array
    ingredients: dict[str, set[str]]
    training: Mask
    scored: Mask
    times: pd.Index
    period: str
    notes: list[str]


def arrange(record: Record, train: Record | str | None, formulas: Sequence[str], gap: int) -> TimeGrid:
    """Join what is to be screened to what is normal.

    Args:
        train: A record of normal running, or the time at which that ends in `record`. By default it is the first half.
        gap: The most rows that a gap takes.
    """
    notes = [*record.notes, *record.warnings]
    frame, ingredients = _with_derived(record, formulas)
    places, step = _places(record, gap, notes)
    if isinstance(train, Record):
        normal = _with_derived(_like(train, record, notes), formulas)[0]
        if lacking := [name for name in frame if name not in normal]:
            notes.append(f"Not screened, for want of training readings: {first_few(lacking)}.")
            frame = frame.drop(columns=lacking)
        before, its_step = _places(train, gap, notes)
        if record.timed and train.timed and abs(its_step / step - 1) > 0.1:
            raise InputError(
                f"{train.source}: its rows are {its_step / step:.3g} times as far apart as those of {record.source}. "
                'Bring both to one step, as with --set data.interval="5 min".'
            )
        parts = [(before, normal[list(frame)]), (before[-1] + 1 + gap + places, frame)]
        period = f"{train.source} ({count(len(normal), 'row')})"
    else:
        size = len(frame) // 2 if train is None else _rows_until(train, record)
        if not 0 < size < len(frame):
            first, last = moments(frame.index[[0, -1]])
            raise InputError(f"--train: that leaves no rows on one side. The record runs from {first} to {last}.")
        parts = [(places[:size], frame[:size]), (places[size:], frame[size:])]
        period = "{} to {} ({})".format(*moments(frame.index[[0, size - 1]]), count(size, "row"))
        if train is None:
            notes.append("The first half of the record is taken as normal running. Say what is with --train.")
    values = np.full((parts[1][0][-1] + 1, frame.shape[1]), np.nan, order="F")
    training, scored = np.zeros((2, len(values)), bool)
    for (rows, part), mask in zip(parts, (training, scored), strict=True):
        values[rows], mask[rows] = part.to_numpy(), True
    _drop_wild(values, training, list(frame), notes)
    return TimeGrid(list(frame), values, ingredients, training, scored, parts[1][1].index, period, notes)


def held(values: Array) -> Array:
    """The signals with short gaps filled by the last reading, which uses nothing from the future."""
    filled = values.copy(order="F")
    for column in filled.T:
        known = np.flatnonzero(np.isfinite(column))
        if 1 < len(known) < len(column):
            column[:] = pd.Series(column).ffill(limit=HOLD_INTERVALS * int(np.median(np.diff(known)))).to_numpy()
    return filled


def _with_derived(record: Record, formulas: Sequence[str]) -> tuple[pd.DataFrame, dict[str, set[str]]]:
    frame = record.readings
    if record.left_out.any():
        frame = frame.mask(np.broadcast_to(record.left_out[:, None], frame.shape))
    ingredients: dict[str, set[str]] = {}
    for formula in formulas:
        with at(f"{record.source}: --derive {formula:.80}"):
            name, values, used = derive(formula, frame)
        frame = pd.concat([frame, pd.Series(values, frame.index, name=name)], axis=1)
        ingredients[name] = used.union(*(ingredients.get(each, ()) for each in used))
    return frame, ingredients


def _like(train: Record, record: Record, notes: list[str]) -> Record:
    """The training record, with its tags spelt as the other spells them."""
    names = list(train.readings)
    found = match_names(list(record.readings), names)
    if len(found) < 2:
        raise InputError(
            f"{train.source}: it has {count(len(found), 'tag')} in common with {record.source}. Use one with its tags."
        )
    if absent := [name for place, name in enumerate(names) if [place] not in found.values()]:
        notes.append(f"Only in the training record, and so not used: {first_few(absent)}.")
    notes += [f"{train.source}: {note}" for note in train.notes + train.warnings if note not in notes]
    readings = train.readings.iloc[:, [places[0] for places in found.values()]].set_axis(list(found), axis=1)
    return replace(train, readings=readings)


def _places(record: Record, gap: int, notes: list[str]) -> tuple[np.ndarray, float]:
    """Each row's place on an even grid, and the grid's step."""
    if len(record.readings) < 2:
        raise InputError(f"{record.source}: it has only one row. Use a longer record.")
    steps = np.diff(record.times)
    step = float(np.median(steps))
    whole = np.round(steps / step).clip(1)
    if np.mean(np.abs(steps / step - whole) > 0.25) > 0.1:
        notes.append(f"The rows of {record.source} are unevenly spaced, which blurs the lags. Set data.interval.")
    return np.r_[0, np.cumsum(whole.clip(1, gap + 1))].astype(int), step


def _rows_until(end: str, record: Record) -> int:
    try:
        return int(within(Period(end=end), record.times, record.clock).sum())
    except InputError as error:
        raise InputError(
            f"--train: there is no file {end!r}. If it is the time at which training ends: {error}"
        ) from None


def _drop_wild(values: Array, training: Mask, names: list[str], notes: list[str]) -> None:
    """One absurd reading in training would widen a signal's limits until they saw nothing."""
    dropped = []
    for name, column in zip(names, values.T, strict=True):
        normal = column[training & np.isfinite(column)]
        low, high = np.quantile(normal, [0.02, 0.98]) if len(normal) else (0, 0)
        wild = training & ((column < low - 2 * (high - low)) | (column > high + 2 * (high - low)))
        if high > low and wild.any():
            column[wild] = np.nan
            dropped.append(f"{name} ({wild.sum():,})")
    if dropped:
        notes.append(f"Wild readings left out of the training: {first_few(dropped)}.")
