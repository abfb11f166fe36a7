"""A record's times as the result files have them: ISO 8601, or the data's own numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


class Times(Sequence[Any]):
    """The times of an index as JSON data. Dates are spelt only when asked for, and all to the same precision."""

    def __init__(self, index: pd.Index) -> None:
        self._unit, self._minutes = None, None
        if not isinstance(index, pd.DatetimeIndex):
            self._values = index.to_numpy()
            return
        self._values = local = index.tz_localize(None).to_numpy()
        self._unit = next((unit for unit in ("s", "ms", "us") if (local.astype(f"M8[{unit}]") == local).all()), "ns")
        if index.tz is not None:
            self._minutes = (local - index.tz_convert(None).to_numpy()) // np.timedelta64(1, "m")

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, rows: Any) -> Any:
        """One time for a row, and a list for a slice or an array of rows."""
        if isinstance(rows, int | np.integer):
            return self[[rows]][0]
        if self._unit is None:
            return self._values[rows].tolist()
        texts = np.datetime_as_string(self._values[rows], self._unit).tolist()  # type: ignore[call-overload]
        if self._minutes is None:
            return texts
        minutes = self._minutes[rows].tolist()
        offsets = {each: f"{'-' if each < 0 else '+'}{abs(each) // 60:02}:{abs(each) % 60:02}" for each in set(minutes)}
        return [text + offsets[each] for text, each in zip(texts, minutes, strict=True)]

    def texts(self, rows: slice = slice(None)) -> list[str]:
        """The same, with numbers as text too."""
        if self._unit is not None:
            return self[rows]
        return [repr(time).removesuffix(".0") if isinstance(time, float) else str(time) for time in self[rows]]
