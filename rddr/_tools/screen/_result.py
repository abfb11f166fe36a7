"""What a screening is asked, and what it finds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rddr._tools.screen._alarms import Limits, SignalAlarms

NORMAL, UPSET, OUTDATED, FAULT, UNKNOWN = "normal", "upset", "outdated model", "fault", "no data"


@dataclass(frozen=True)
class ScreenOptions:
    """The command's options. `terms` and `target` are chosen if they are None."""

    target: str | None = None
    terms: int | None = None
    lags: int = 20
    window: int = 10
    derive: Sequence[str] = ()
    limits: Limits = "calibrated"


@dataclass(frozen=True)
class WatchedSignal:
    """A watched series. Its role is "residual", "target", "term", or "other" for a tag that the model does not use."""

    role: str
    tag: str
    lag: int
    watch: SignalAlarms
    coefficient: float = np.nan

    @property
    def name(self) -> str:
        """As the tables and the map have it."""
        if self.role == "residual":
            return f"residual of {self.tag}"
        return f"{self.tag} (lag {self.lag})" if self.role == "term" else self.tag


@dataclass(frozen=True)
class StateStretch:
    """A stretch of scored rows in one state, with the tags in alarm, the greatest effect on the model first."""

    state: str
    first: int
    last: int
    tags: list[str]


@dataclass(frozen=True)
class Screening:
    """All that is found.

    Attributes:
        signals: The residual, the target, the terms in order of selection, and the other tags with lasting alarms.
        rows: At each scored row: "reading", "prediction", "residual" and "state".
        fit: "r2" and "rmse", in "training", "held_out" and "screened" rows.
    """

    source: str
    period: str
    options: ScreenOptions
    target: str
    intercept: float
    signals: list[WatchedSignal]
    rows: pd.DataFrame
    episodes: list[StateStretch]
    fit: dict[str, dict[str, float]]
    notes: list[str]

    @property
    def terms(self) -> list[WatchedSignal]:
        """The model's, in order of selection."""
        return [signal for signal in self.signals if signal.role == "term"]

    @property
    def verdict(self) -> str:
        """Of the whole record: the state that explains most of the model's alarms, or failing those any other."""
        rows = self.rows["state"].value_counts()
        for states in ((FAULT, OUTDATED), (UPSET,), (NORMAL,)):
            if found := [state for state in states if state in rows]:
                return max(found, key=rows.get)
        return UNKNOWN
