"""The periods of a record: each ends at its row's time, and begins at that of the row before."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base._wording import first_few, moments
from rddr._base.units import conversion
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._data import Record

GAP = 1.5
"""A period this many times as long as the usual one has lost rows."""
AMOUNTS = ("t", "m3", "kmol", "Nm3", "kWh")


class Periods:
    """Of a case with `[accounts]`.

    Attributes:
        first: The first row that ends a period. It is 1 if the first row has nothing but the opening stocks.
        tied: For each row, whether the stocks of the row before are its opening ones.
        lengths: In seconds; or in the record's own numbers, if those have no unit.
        warnings: For the summary.
    """

    def __init__(self, setup: Setup, record: Record) -> None:
        assert setup.case.accounts
        self._settings, self._index = setup.case.accounts, record.readings.index
        self._dated = isinstance(self._index, pd.DatetimeIndex)
        self._in_seconds = self._dated or bool(record.time_unit)
        steps = np.diff(record.elapsed) * (1.0 if self._dated else conversion(record.time_unit or "s", "s")[0])
        if not len(steps) and self._settings.readings == "means":
            raise InputError("accounts: one row does not tell how long its period is. Add a row of opening stocks.")
        usual = float(np.median(steps)) if len(steps) else 1.0
        self.tied = np.append(False, steps < GAP * usual) | (not self._settings.even and np.arange(len(steps) + 1) > 0)
        self.lengths: Array = np.where(self.tied, np.append(usual, steps), usual)
        flows = [
            at not in setup.stocks and self.total_unit(setup.variables[at].unit) is not None for at in setup.measured
        ]
        self.first = int(len(self._index) > 1 and bool(record.readings.iloc[0, flows].isna().all()))
        gaps = moments(self._index[1:][~self.tied[1:]])
        self.warnings = [
            f"Rows seem to be missing before {first_few(gaps, 4)}. The stocks are not tied across that time, and the "
            "totals lack it. If the periods do differ in length, set accounts.even = false."
        ] * bool(gaps)
        if self._dated and (end := self._index[self.first]).is_month_start and end == end.normalize():
            self.warnings.append(
                f"A row's time is the end of its period, so the row of {end:%Y-%m-%d} counts in the month before. If "
                "each date names the row's own day or month, write the next date in its place."
            )

    def amounts(self, unit: str | None, amount: str | None) -> Array | None:
        """For each period, what a flow of one `unit` adds up to. None if that is not an `amount`."""
        means = self._settings.readings == "means"
        if means and self._in_seconds != bool(unit):
            remedy = "Give the flows' tags a unit, such as t/d" if self._in_seconds else "Give data.time_unit"
            raise InputError(f'accounts: to add up means, flows and times need units. {remedy}, or use "amounts".')
        try:
            factor = conversion(f"({unit})*s" if means else unit, amount)[0] if unit and amount else 1.0
        except InputError:
            return None
        return factor * (self.lengths if means else np.ones(len(self.lengths)))

    def total_unit(self, unit: str | None) -> str | None:
        """That in which a variable is added up; None if it cannot be, as a temperature cannot."""
        if not unit:
            return "" if unit is None else None
        for amount in AMOUNTS:
            if self.amounts(unit, amount) is not None:
                with suppress(InputError):
                    conversion(own := unit.partition("/")[0].strip(), amount)
                    return own
                return amount
        return None

    def groups(self) -> tuple[list[str], np.ndarray]:
        """The days or months, and for each the rows whose periods have their middle in it."""
        labels = np.full(len(self._index), "all", object)
        if self._dated and self._settings.by != "all":
            middles = self._index - pd.to_timedelta(self.lengths / 2, "s")
            labels = middles.strftime("%Y-%m" if self._settings.by == "month" else "%Y-%m-%d").to_numpy()
        names = list(dict.fromkeys(labels[self.first :]))
        return names, (np.array(names, object)[:, None] == labels) & (np.arange(len(labels)) >= self.first)
