"""The readings, truth and estimates of chosen runs, so that an outside tool can meet the same noise."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rddr._base._csv import write_csv
from rddr._base._errors import InputError
from rddr_benchmarks._draws import draw
from rddr_benchmarks._trial import Columns, Trial

INDEX = "kept.csv"
MAX_VALUES, MAX_KEPT = 20_000_000, 2000


@dataclass(frozen=True, repr=False)
class KeptRun:
    """One run, as tables with a column for each tag, indexed by time.

    Runs of a single row are gathered in one, whose `run` is None and whose `time` is each run's number.

    Attributes:
        sigma: The readings' standard deviations, as the scores use them.
        labels: "ok", "missing", or "error" for a gross error. None for a record that came without labels.
        estimates: By method. They are NaN where it failed.
    """

    case: str
    scenario: str
    size: float | None
    run: int | None
    readings: pd.DataFrame
    truth: pd.DataFrame
    sigma: pd.DataFrame
    labels: pd.DataFrame | None
    estimates: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"<KeptRun: case {self.case!r}, scenario {self.scenario!r}, size {self.size}, run {self.run}>"


def check_size(trials: Sequence[Trial]) -> None:
    """Refuse to keep more than memory and a folder can hold."""
    if (values := sum(len(each.keep) * each.truth.values.size for each in trials)) > MAX_VALUES:
        raise InputError(f"keep: these runs have {values:,} estimates, and the limit is {MAX_VALUES:,}. Keep fewer.")
    long = [each for each in trials if each.keep and len(each.truth.values) > 1]
    if (runs := len({(id(each.truth), id(each.scenario), each.seed) for each in long})) > MAX_KEPT:
        raise InputError(f"keep: this is {runs:,} runs over all scenarios, and the limit is {MAX_KEPT:,}. Keep fewer.")


def gather(tasks: Iterable[tuple[dict, int, Trial, Columns]]) -> list[KeptRun]:
    """From each task's labels, first run, trial and results. The readings are drawn again, from the same seed."""
    groups: dict[tuple, dict[str, list[tuple[int, Trial, Columns]]]] = {}
    for labels, first, trial, columns in tasks:
        if trial.keep:
            run = first + 1 if len(trial.truth.values) > 1 else None
            key = labels["case"], labels["scenario"], labels["size"], run
            groups.setdefault(key, {}).setdefault(labels["method"], []).append((first, trial, columns))
    return [_kept(key, methods) for key, methods in groups.items()]


def write_kept(kept: Sequence[KeptRun], folder: Path) -> None:
    """The tables of each, under a number, and `kept.csv`, which says what each number is."""
    for number, each in enumerate(kept, 1):
        for name in ("readings", "truth", "sigma", "labels"):
            if (table := getattr(each, name)) is not None:
                write_csv(folder / f"kept-{number}-{name}.csv", table)
        estimates = pd.concat(each.estimates.values())
        estimates.insert(0, "method", np.repeat(list(each.estimates), len(each.readings)), allow_duplicates=True)
        write_csv(folder / f"kept-{number}-estimates.csv", estimates)
    if rows := [(number, each.case, each.scenario, each.size, each.run) for number, each in enumerate(kept, 1)]:
        write_csv(folder / INDEX, pd.DataFrame(rows, columns=["kept", "case", "scenario", "size", "run"]), index=False)


def _kept(key: tuple, methods: dict[str, list[tuple[int, Trial, Columns]]]) -> KeptRun:
    blocks = [(first, trial) for first, trial, _ in next(iter(methods.values()))]
    truth, parts = blocks[0][1].truth, []
    rows, tags = truth.values.shape
    numbers = pd.Index([first + place + 1 for first, trial in blocks for place in trial.keep], name="time")

    def table(arrays: Iterable[np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(np.vstack(list(arrays)), truth.values.index if rows > 1 else numbers, truth.values.columns)

    for _, trial in blocks:
        draws = draw(truth, trial.scenario, trial.seed, trial.runs)
        words = np.where(np.isnan(draws.readings), "missing", np.where(draws.faulty[..., :tags], "error", "ok"))
        parts += [(draws.readings[at], draws.truth[at], truth.sigmas.to_numpy(), words[at]) for at in trial.keep]
    readings, true, sigma, labels = map(table, zip(*parts, strict=True))
    blank = np.full((rows, tags), np.nan)
    estimates = {
        name: table(found["estimates"][at] if "estimates" in found else blank for _, t, found in own for at in t.keep)
        for name, own in methods.items()
    }
    case, scenario, size, run = key
    return KeptRun(case, scenario, size, run, readings, true, sigma, labels if truth.labelled else None, estimates)
