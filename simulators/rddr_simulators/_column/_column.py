"""The column simulator."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from rddr import SimulationError, SymbolicSimulator
from rddr.plugin import Array
from rddr_simulators._column._equations import ColumnEquations
from rddr_simulators._column._grid import Grid
from rddr_simulators._column._implied import implied_values
from rddr_simulators._column._mes import Mes
from rddr_simulators._column._mesh import Mesh
from rddr_simulators._column._readouts import name_outputs, profiles
from rddr_simulators._column._settings import ColumnSettings
from rddr_simulators._column._start import ONE_PHASE, ColdStart, dry
from rddr_simulators._thermo._mixture import LEAST_GAP, Mixture


class Column(SymbolicSimulator):
    """A distillation column, steady or dynamic. Stage 1 is the condenser, and the last is the reboiler.

    Args:
        settings: The case's `[model]` table, less `kind`.
        folder: Unused: a column reads no file.
        sheet: Blank equations to write on, for a flowsheet that takes them over.

    Attributes:
        gaps: From the state and the inputs, the vapour's compressibility less the liquid's on each stage and feed.
        flows: From the same: D, B, and the flows between the stages.
    """

    def __init__(
        self, settings: Mapping[str, Any], folder: Path | None = None, sheet: ColumnEquations | None = None
    ) -> None:
        self._table = dict(settings)
        self._settings = given = ColumnSettings.parse(settings, "model")
        self._mixture = None if given.volatilities else Mixture(given)
        whole = [feed.stage for feed in given.all_feeds.values()] + [draw.stage for draw in given.draws.values()]
        whole += given.duties
        # Cold reflux condenses vapour on the top tray, so the flows are smooth only below it.
        self._grid = Grid(given.stages, whole + [2] * (given.subcooling is not None), given.reduce)
        sheet = sheet or ColumnEquations()
        column = (Mesh if given.balances == "MESH" else Mes)(sheet, given, self._grid, self._mixture)
        column.balance()
        name_outputs(column)
        super().__init__(sheet, time_unit="h")
        self.report_profiles, self.notes = profiles(given), self._write_notes()
        self.warnings = self._mixture.warnings if self._mixture else ()

        self._tables, self._input_names = sheet.tables(), list(sheet.inputs)
        self._place = {name: place for place, name in enumerate(sheet.inputs)}
        self._feeds, self._products = (
            [self._place[name] for name in names if name in self._place]
            for names in (given.all_feeds, ["D", *given.draws])
        )
        self._positive = [name for name in ("pressure", "D", "efficiency", "holdup") if name in self._place]
        self._embedded = sheet.embedded and self._mixture is not None
        gaps = ca.SX(0, 1)
        if self._mixture:
            gaps = self._mixture.gap(column.x, column.y_star, column.T, column.P)
        feed_gaps = [feed.gap for feed in column.feeds.values()]
        flows = ca.vertcat(column.D, column.B, column.L[:-1], column.V[1:])
        self.gaps, self.flows = sheet.function(gaps := ca.vertcat(gaps, *feed_gaps)), sheet.function(flows)
        fed, taken = (sum(sheet.inputs[self._input_names[at]] for at in each) for each in (self._feeds, self._products))
        # The gaps cost as much as the equations. A stage can be one phase only if its x and y* are the same.
        apart = ca.sum2(ca.fabs(column.y_star - column.x)) - 2e-4 if self._mixture else ca.SX(0, 1)
        phases = gaps - LEAST_GAP if any(each.numel() for each in feed_gaps) else apart
        positive = ca.vertcat(fed, *(sheet.inputs[name] for name in self._positive), phases) - np.finfo(float).tiny
        self.validity = sheet.function(ca.vertcat(positive, fed - taken, flows))

    def full_model(self) -> Column | None:
        return Column(self._table | {"reduce": None}) if self._settings.reduce else None

    def explain_no_steady_state(self, inputs: Array) -> None:
        """Tell a failure of the polynomials from a failure of the column."""
        if self._grid.reduced:
            self.initial_state(inputs)  # This solves the real stages, and raises if they are at fault.
            raise SimulationError(
                "the reduced column has no steady state, though the full one has: its profile is too sharp for so few "
                "points. Raise model.reduce.points, or remove reduce"
            ) from None

    def guess_inputs(self, readings: Mapping[str, float]) -> dict[str, float]:
        masses = self._mixture.molar_masses if self._mixture else self._settings.molar_masses
        implied = implied_values(self._settings, masses, readings)
        return {name: value for name, value in implied.items() if name in self._place}

    def initial_state(self, inputs: Array) -> Array:
        self.validate(inputs, None)
        with np.errstate(all="ignore"):
            given = dict(zip(self._input_names, inputs, strict=True))
            found = ColdStart(self._settings, self._mixture, given, self._embedded).solve()
        state = np.empty(sum(map(len, self._tables.values())))
        stages = np.arange(1, self._settings.stages + 1)
        for table, places in self._tables.items():
            values = np.asarray(found[table])
            if table in ColdStart.by_stage:
                columns = values.reshape(len(stages), -1).T
                values = np.column_stack([np.interp(self._grid.positions, stages, each) for each in columns])
            state[places] = values.ravel()[-len(places) :]
        return state

    def validate(self, inputs: Array, state: Array | None) -> None:
        if state is None:
            self._check_inputs(inputs.tolist())
            return
        if self._mixture:
            gaps = self.gaps(state, inputs).full()
            if not gaps.min() > LEAST_GAP:
                point = int(np.argmin(gaps))
                what = f"stage {self._grid.positions[point]:.0f}" if point < self._grid.size else "a feed"
                raise SimulationError(ONE_PHASE.format(what, inputs[self._place["pressure"]]))
        flows = self.flows(state, inputs).full()[:, 0]
        if flows.min() < 0:
            place = int(np.argmax(flows < 0))
            if place < 2:
                raise SimulationError(
                    f"the specifications make {'DB'[place]} negative ({flows[place]:.4g} kmol/h). Check the reflux, "
                    "the boil-up or reboiler duty, and their units"
                )
            phase, point = divmod(place - 2, self._grid.size - 1)
            raise SimulationError(dry(("liquid", "vapour")[phase], self._grid.positions[point]))

    def _check_inputs(self, inputs: list[float]) -> None:
        fed, taken = sum(inputs[place] for place in self._feeds), sum(inputs[place] for place in self._products)
        if taken > fed:
            feeds = " + ".join(self._settings.all_feeds)
            products = " + ".join(self._input_names[place] for place in self._products)
            raise SimulationError(
                f"{products} ({taken:.6g} kmol/h) is greater than {feeds} ({fed:.6g} kmol/h), so the bottoms flow "
                "would be negative. Check the units of their tags, and that the tags are not swapped"
            )
        for name in self._positive:
            if not inputs[self._place[name]] > 0:
                raise SimulationError(f"{name} is {inputs[self._place[name]]:.6g}, and must be above 0. Check its tag")
        if not fed > 0:
            raise SimulationError("the column has no feed. Check the tag on F")

    def _write_notes(self) -> list[str]:
        given = self._settings
        notes = list(self._mixture.notes) if self._mixture else []
        if not self._mixture and not given.molar_masses:
            notes.append("Constant volatilities give no temperatures. Tags in mass units need model.molar_masses.")
        if "holdup" not in given.model_fields_set:
            notes.append("No holdup is given, so 1 kmol is assumed. It matters only in dynamic mode.")
        if given.balances == "MESH" and not given.tray_area:
            notes.append("No tray_area is given, so each tray holds `holdup` up to its weir, and the crest on top.")
        if given.reduce:
            notes.append(
                f"Reduced by {given.reduce.method}: {self._grid.size} points stand for the {given.stages} stages."
            )
        return notes
