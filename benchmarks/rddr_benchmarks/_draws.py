"""The readings of some runs. They follow from the seed and the run's number, and never from the method."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, nearest
from rddr._contracts._model import Array, Indices, Mask
from rddr._tools.simulate._faults import Fault, corrupt
from rddr_benchmarks._plant import TrueRun
from rddr_benchmarks._scenario import Drawn, Scenario, Signed, Sized

_KINDS = {"biases": "bias", "drifts": "drift", "frozen": "frozen"}


@dataclass(frozen=True)
class Draws:
    """Arrays of (runs, rows, columns)."""

    truth: Array
    unmeasured: Array
    readings: Array
    faulty: Mask
    """A column for each tag, and then for each node that can leak."""


def draw(truth: TrueRun, scenario: Scenario, seed: Sequence[int], runs: int) -> Draws:
    """Runs of one row are drawn many at once, and fewer runs are the first of more. Longer runs are drawn singly."""
    rows, tags = truth.values.shape
    assert runs == 1 or rows == 1
    nodes = truth.closure.nodes if truth.closure else ()
    values = np.tile(np.hstack((truth.values, truth.unmeasured)), (runs, 1, 1))
    offsets, faulty = np.zeros((runs, rows, tags)), np.zeros((runs, rows, tags + len(nodes)), bool)
    faults = [each if rows > 1 else each.model_copy(update={"last": runs}) for each in scenario.faults]
    every = np.arange(runs)
    for key, places, sizes in _places(truth, scenario, seed, runs):
        first, last = scenario.drawn[key].span(rows)
        span = slice(first - 1, last)
        if key == "leaks" and truth.closure:
            values[:, span] += sizes[:, None, None] * truth.closure.leaks[places][:, None]
            faulty[every, span, tags + places] = True
        elif rows == 1:
            offsets[every, 0, places], faulty[every, 0, places] = sizes, True
        else:
            size = None if key == "frozen" else sizes[0]
            tag = truth.values.columns[places[0]]
            faults.append(Fault.parse({"kind": _KINDS[key], "tag": tag, "first": first, "last": last, "size": size}))

    sigmas = np.tile(truth.sigmas, (runs, 1))
    read = values[..., :tags] if truth.recorded is None else np.tile(truth.recorded.readings.to_numpy(), (runs, 1, 1))
    tables = (pd.DataFrame(each, columns=truth.values.columns) for each in (read.reshape(-1, tags), sigmas))
    readings, labels = corrupt(next(tables), next(tables), scenario.model_copy(update={"faults": faults}), [*seed, 0])
    faulty[..., :tags] |= ~labels.isin(["ok", "missing"]).to_numpy().reshape(offsets.shape)
    if truth.recorded_errors is not None:
        faulty |= truth.recorded_errors
    readings = readings.to_numpy().reshape(offsets.shape) + offsets * np.nan_to_num(sigmas).reshape(offsets.shape)
    return Draws(values[..., :tags], values[..., tags:], readings, faulty)


def _places(truth: TrueRun, scenario: Scenario, seed: Sequence[int], runs: int) -> Iterator[tuple[str, Indices, Array]]:
    """For each fault in turn: its key, and in each run its place and its size. No place is drawn twice in a run."""
    names = {False: list(truth.values.columns), True: list(truth.closure.nodes) if truth.closure else []}
    taken = {leak: np.zeros((runs, len(each)), bool) for leak, each in names.items()}
    unfit = ~(truth.sigmas.to_numpy() > 0).all(axis=0)
    taken[False] |= unfit | np.isin(names[False], [each.tag for each in scenario.faults])
    for key, drawn in scenario.drawn.items():
        leak = key == "leaks"
        _check(key, drawn, names[leak], len(truth.values))
        stream = np.random.default_rng([*seed, 1 + [*_KINDS, "leaks"].index(key)])
        order, size, sign = np.moveaxis(stream.random((runs, len(names[leak]), 3)), 2, 0)
        barred = taken[leak] | ~np.isin(names[leak], drawn.among or names[leak])
        if (room := int((~barred).sum(axis=1).min())) < drawn.count:
            raise InputError(f"{key}.count: only {room} of the {'nodes' if leak else 'tags'} can take one. Lower it.")
        low, high = drawn.size if isinstance(drawn, Sized) else (0, 0)
        negative = {"either": 0.5, "+": 0, "-": 1}[drawn.sign if isinstance(drawn, Signed) else "+"]
        sizes = (low + size * (high - low)) * np.where(sign < negative, -1, 1)
        for places in np.argsort(np.where(barred, np.inf, order), axis=1)[:, : drawn.count].T:
            taken[leak][np.arange(runs), places] = True
            yield key, places, sizes[np.arange(runs), places]


def _check(key: str, drawn: Drawn, names: list[str], rows: int) -> None:
    if not names:
        raise InputError("leaks: only a network of total flows, of up to 2,000 streams, can leak. Remove them.")
    for name in drawn.among or ():
        if name not in names:
            raise InputError(f"{key}.among: there is no {name!r}. {nearest(name, names)}")
    first, last = drawn.span(rows)
    if not first <= last <= rows:
        raise InputError(f"{key}: rows {first} to {last} are not among a run's {rows}. Change first, last or rows.")
