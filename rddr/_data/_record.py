"""What the reader gives."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rddr._data._dates import SECOND
from rddr._data._remarks import Caution
from rddr._data._times import Clock
from rddr._data._zones import from_index


@dataclass(frozen=True)
class Record:
    """Readings, and what was done to get them."""

    readings: pd.DataFrame
    """A column of floats for each tag, NaN where missing. The index, "time", strictly increases."""
    timed: bool
    """False if the index is only the row numbers."""
    missing: dict[str, dict[str, int]]
    """For each tag, the number of missing readings by cause."""
    left_out: np.ndarray
    """The rows that are not to be reconciled."""
    source: str
    time_unit: str | None = None
    """The unit of a numeric index, where the file or the case gives one. Otherwise it is the model's."""
    units: dict[str, str] = field(default_factory=dict)
    """The units that the file itself gives."""
    auto_sigmas: dict[str, float] = field(default_factory=dict)
    auto_stretch: str | None = None
    notes: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    layout: dict[str, str] = field(default_factory=dict)
    """How the table was understood: for each role, such as "time", the columns that have it."""
    headers: list[tuple[int, int]] = field(default_factory=list)
    """The first and last line of each header in mid-file."""
    sigmas: np.ndarray | None = None
    """Like `readings`: the sigmas that columns of the data give, and NaN for the other tags. None if there are none."""

    @property
    def measured_sigmas(self) -> dict[str, float]:
        """Those that are "auto", and the median of each column of sigmas."""
        if self.sigmas is None:
            return self.auto_sigmas
        return self.auto_sigmas | pd.DataFrame(self.sigmas, columns=self.readings.columns).median().dropna().to_dict()

    @property
    def warnings(self) -> list[str]:
        """What was dropped or assumed in reading. Every command prints these."""
        return [caution.text for caution in self.cautions]

    @property
    def clock(self) -> Clock:
        """What the times mean."""
        index = self.readings.index
        return Clock(isinstance(index, pd.DatetimeIndex), getattr(index, "tz", None), self.time_unit, self.timed)

    @property
    def times(self) -> np.ndarray:
        """The index as the `clock` counts it."""
        index = self.readings.index
        return from_index(index) if isinstance(index, pd.DatetimeIndex) else index.to_numpy(float)

    @property
    def elapsed(self) -> np.ndarray:
        """Since the first row: in seconds if there are dates, and otherwise in the record's own numbers."""
        times = self.times
        return (times - times[0]) / (SECOND if self.clock.dated else 1)
