"""From the lasting alarms to the state of each row."""

from __future__ import annotations

import numpy as np

from rddr._contracts._model import Mask
from rddr._numerics._series import stretches
from rddr._tools.screen._regression import Regression
from rddr._tools.screen._result import FAULT, NORMAL, OUTDATED, UNKNOWN, UPSET, StateStretch, WatchedSignal

OVERLAP = 0.3
"""The share of the residual's episode for which a signal must be in alarm to be blamed."""


def diagnose(
    signals: list[WatchedSignal], model: Regression, scored: Mask, known: Mask
) -> tuple[np.ndarray, list[StateStretch]]:
    """Each row's state, by the thesis's table, with one more for signals that move while the model holds."""
    terms = [signal for signal in signals if signal.role == "term"]
    moved = np.array([term.watch.lasting for term in terms]).reshape(-1, len(known)).T
    effects = (model.columns[scored] - [term.watch.mean for term in terms]) * model.coefficients
    broken, states = signals[0].watch.lasting, np.where(known, NORMAL, UNKNOWN).astype(object)
    episodes = []
    for state, rows in ((FAULT, broken), (UPSET, (moved.any(axis=1) | signals[1].watch.lasting) & ~broken)):
        for first, last in stretches(rows).tolist():
            span = slice(first, last + 1)
            during = moved[span]
            sizes = np.nansum((during * effects[span]) ** 2, axis=0)
            tags = list(dict.fromkeys(terms[at].tag for at in np.argsort(-sizes) if during[:, at].any()))
            if state == UPSET:
                episode = StateStretch(UPSET, first, last, tags or [signals[1].tag])
            elif signals[1].watch.frozen[span].mean() >= OVERLAP:
                episode = StateStretch(FAULT, first, last, [signals[1].tag, *tags])
            elif during.any(axis=1).mean() >= OVERLAP:
                episode = StateStretch(FAULT, first, last, tags)
            else:
                episode = StateStretch(OUTDATED, first, last, [])
            states[span] = episode.state
            episodes.append(episode)
    return states, sorted(episodes, key=lambda episode: episode.first)
