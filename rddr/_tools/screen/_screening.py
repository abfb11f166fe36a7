"""From a record to a verdict: normal, a fault, or an outdated model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, at
from rddr._base._wording import count, first_few, percent
from rddr._contracts._model import Array, Mask
from rddr._data import Record
from rddr._estimation._samples import Progress
from rddr._tools.screen._alarms import SignalAlarms, watch
from rddr._tools.screen._derived import find
from rddr._tools.screen._grid import TimeGrid, arrange, held
from rddr._tools.screen._regression import Regression, regress
from rddr._tools.screen._result import Screening, ScreenOptions, WatchedSignal
from rddr._tools.screen._states import diagnose

MIN_ROWS = 50
SPANS = 15
"""Training should be this many times as long as the window, and as a signal's memory."""
LEAST_R2 = 0.1
"""The least cross-validated R² of a model that is worth the name."""
COVERAGE = 0.9
"""A signal that is known at a smaller share of the training rows is not offered to the model."""


def screen(
    record: Record, train: Record | str | None, options: ScreenOptions, progress: Progress | None = None
) -> Screening:
    """Learn normal running from `train`, as `arrange` takes it, and judge the rest of the record."""
    grid = arrange(record, train, options.derive, options.lags + 10)
    filled, notes = held(grid.values), grid.notes
    with at(record.source):
        place, normal, candidates = _choose(grid, filled, options)
    target, name = grid.values[:, place], grid.names[place]
    rows = normal & np.isfinite(target)
    model = regress(filled, target, rows, candidates, options.lags, options.terms)
    if len(model.terms) < (options.terms or 1):
        notes.append(f"No {'further' if model.terms else 'other'} signal helps to predict {name}.")
    predictions = model.predictions
    residual = target - predictions
    if np.isfinite(residual[rows]).sum() < _fewest(options):
        raise InputError(f"{record.source}: the model's tags are too seldom known together. Try fewer --terms.")

    def watched(series: Array, training: Mask, held_out: Array | None = None) -> SignalAlarms:
        return watch(series, training, grid.scored, options.window, options.limits, held_out)

    # Where the target follows exactly from others, what is left is rounding, and has no statistics.
    exact = np.abs(residual) < 1e-9 * np.abs(target[rows]).max()
    signals = [
        WatchedSignal("residual", name, 0, watched(np.where(exact, 0, residual), rows, model.held_out)),
        WatchedSignal("target", name, 0, watched(target, rows)),
    ]
    for (index, lag), column, coefficient in zip(model.terms, model.columns.T, model.coefficients, strict=True):
        signals.append(WatchedSignal("term", grid.names[index], lag, watched(column, normal), coefficient))
    used = {signal.tag for signal in signals}
    for index, (tag, column) in enumerate(zip(grid.names, grid.values.T, strict=True)):
        known = np.isfinite(column[grid.training]).sum() >= _fewest(options)
        if tag not in used and known and (found := watched(column, grid.training)).lasting.any():
            signals.append(WatchedSignal("other", tag, 0, found))
        if progress:
            progress(index + 1, len(grid.names))

    table = {"reading": target, "prediction": predictions, "residual": residual}
    frame = pd.DataFrame({key: each[grid.scored] for key, each in table.items()}, grid.times)
    frame["state"], episodes = diagnose(signals, model, grid.scored, frame["residual"].notna().to_numpy())
    notes += _blind(grid, filled, model, place)
    if stuck := dict.fromkeys(each.tag for each in signals if each.watch.frozen.any()):
        notes.append(f"Frozen for a time, which counts as an alarm: {first_few(list(stuck))}.")
    if slow := [each.tag for each in signals if max(each.watch.memory, options.window) > normal.sum() / SPANS]:
        notes.append(
            "Training is short for the window, or for how slowly these move, so their limits are rough: "
            f"{first_few(list(dict.fromkeys(slow)))}."
        )
    fit = {
        "training": _fit(residual[rows], target[rows]),
        "held_out": _fit(model.held_out, target),
        "screened": _fit(residual[grid.scored], target[grid.scored]),
    }
    if fit["held_out"]["r2"] < LEAST_R2:
        notes.append(
            f"The model predicts little of {name} (R² is {fit['held_out']['r2']:.2f}, cross-validated), so the verdict "
            "rests on the tags' own alarms. Choose another --target, or --train on a period in which the plant moves."
        )
    return Screening(record.source, grid.period, options, name, model.intercept, signals, frame, episodes, fit, notes)


def _fewest(options: ScreenOptions) -> int:
    return max(MIN_ROWS, 5 * options.window, 3 * (options.terms or 0))


def _choose(grid: TimeGrid, filled: Array, options: ScreenOptions) -> tuple[int, Mask, Mask]:
    """The target's place, the training rows that have all their lags, and the signals that may predict it."""
    running = np.isfinite(filled).any(axis=1)
    rows = grid.training & (pd.Series(running).rolling(options.lags + 1).sum() > options.lags).to_numpy()
    advice = "Use a longer record or --train, or make --lags, --window or --terms smaller."
    if rows.sum() < _fewest(options):
        raise InputError(
            f"training has {count(int(rows.sum()), 'row')} after the lags, and needs {_fewest(options)}. {advice}"
        )
    normal = filled[rows]
    moving = np.fmax.reduce(normal) > np.fmin.reduce(normal)
    candidates = moving & (np.isfinite(normal).mean(axis=0) >= COVERAGE)
    if (~candidates).any():
        left = first_few([name for name, usable in zip(grid.names, candidates, strict=True) if not usable])
        grid.notes.append(f"Not offered to the model, being constant or often missing in training: {left}.")
    if options.target is not None:
        with at("--target"):
            place = grid.names.index(find(options.target, grid.names))
    else:
        place = _hub(normal, candidates & ~np.isin(grid.names, list(grid.ingredients)))
        grid.notes.append(f"The target is {grid.names[place]}, the tag most tied to the others. Choose with --target.")
    name = grid.names[place]
    known = rows & np.isfinite(grid.values[:, place])
    if known.sum() < _fewest(options) or not moving[place]:
        raise InputError(f"{name} needs {_fewest(options)} readings in training that are not all alike. {advice}")
    candidates[place] = False
    for derived, ingredients in grid.ingredients.items():
        if name in ingredients:
            candidates[grid.names.index(derived)] = False
            grid.notes.append(f"{derived} is calculated from the target, so it is watched but predicts nothing.")
    candidates &= np.isfinite(filled[known]).any(axis=0)
    if not candidates.any():
        raise InputError(f"no other tag moves in training, so nothing can predict {name}. Add tags to the record.")
    return place, rows, candidates


def _hub(normal: Array, usable: Mask) -> int:
    """The tag with the greatest sum of squared correlations with the others."""
    if not usable.any():
        return 0
    sample = normal[:: len(normal) // 2000 + 1, usable]
    scaled = np.nan_to_num((sample - np.nanmean(sample, axis=0)) / np.nanstd(sample, axis=0).clip(1e-100))
    # Rounded, so that the first of equals is taken on every machine.
    ties = np.round(np.sum(scaled * ((scaled @ scaled.T) @ scaled), axis=0) / len(scaled) ** 2, 9)
    return int(np.flatnonzero(usable)[ties.argmax()])


def _blind(grid: TimeGrid, filled: Array, model: Regression, target: int) -> list[str]:
    """Name the tags whose absence leaves rows unjudged."""
    places = list(dict.fromkeys([target, *(term.signal for term in model.terms)]))
    shares = np.isnan(filled[:, places][grid.scored]).mean(axis=0)
    absent = [f"{grid.names[at]} ({percent(share)})" for at, share in zip(places, shares, strict=True) if share >= 0.01]
    return [f"The model cannot judge the rows that lack {first_few(absent)}."] if absent else []


def _fit(residual: Array, target: Array) -> dict[str, float]:
    known = np.isfinite(residual)
    if not known.any():
        return {"r2": np.nan, "rmse": np.nan}
    error, spread = float(np.mean(residual[known] ** 2)), float(target[known].var())
    return {"r2": 1 - error / spread if spread else np.nan, "rmse": error**0.5}
