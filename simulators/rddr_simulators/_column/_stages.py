"""What both kinds of balance share: the streams, the stages' equilibrium, and the component balances."""

from typing import Any

import casadi as ca
import numpy as np

from rddr_simulators._column._equations import FLOW, FRACTION, ColumnEquations, complete, times
from rddr_simulators._column._feed import FeedStream, by_mass
from rddr_simulators._column._grid import Grid, constant
from rddr_simulators._column._settings import ColumnSettings
from rddr_simulators._thermo._mixture import Mixture


class Stages:
    """The symbols of a column. Each table has a row for each point of the grid.

    A subclass finds the flows and gives the rates.

    Attributes:
        x: The liquid.
        y: The vapour that leaves.
        y_star: The vapour in equilibrium with x.
        T: The bubble point of x, if there is an equation of state.
        L: The liquid that flows down, side draws apart.
        V: The vapour that flows up, side draws apart.
        M: The liquid held.
        heat_flows: The condenser's and the reboiler's duty in kJ/h, where enthalpies are known.
    """

    L: ca.SX
    V: ca.SX
    M: ca.SX
    D: ca.SX
    B: ca.SX
    heat_flows: tuple[ca.SX, ca.SX] | None = None

    def __init__(self, sheet: ColumnEquations, settings: ColumnSettings, grid: Grid, mixture: Mixture | None) -> None:
        self.sheet, self.settings, self.grid, self.mixture = sheet, settings, grid, mixture
        self.molar_masses = mixture.molar_masses if mixture else settings.molar_masses
        self.P = ca.SX(grid.size, 1)
        if mixture:
            top = sheet.parameter("pressure", settings.pressure or 0.0, unit="bar", min=0.0)
            drop = sheet.parameter("pressure_drop", settings.pressure_drop, unit="bar", min=0.0, scale=0.1)
            self.P = top + drop * ca.DM((grid.positions - 1) / (settings.stages - 1))
        self.feeds = {
            name: FeedStream(sheet, name, settings, mixture, self.P[grid.index[feed.stage]])
            for name, feed in settings.all_feeds.items()
        }
        self._specify()
        self._equilibrate()

    def _specify(self) -> None:
        sheet, settings = self.sheet, self.settings

        def flow(name: str) -> dict[str, Any]:
            return {"unit": FLOW, "min": 0.0, "bases": (by_mass(name),) if self.molar_masses else ()}

        if settings.boilup is not None:
            sheet.parameter("boilup", settings.boilup, **flow("boilup"))
        elif settings.reboiler_duty is not None:
            sheet.parameter("reboiler_duty", settings.reboiler_duty, unit="kW", min=0.0)
        else:
            sheet.input("D", **flow("D"))
        if settings.reflux_flow is not None:
            sheet.parameter("reflux_flow", settings.reflux_flow, **flow("reflux_flow"))
        else:
            sheet.parameter("reflux_ratio", settings.reflux_ratio or 0.0, unit="", min=0.0)
        self.drawn = {phase: ca.SX.zeros(self.grid.size) for phase in ("liquid", "vapour")}
        for name, draw in settings.draws.items():
            self.drawn[draw.phase][self.grid.index[draw.stage]] += sheet.input(name, **flow(name))
        self.subcooling = ca.SX.zeros(self.grid.size)
        if settings.subcooling is not None:
            self.subcooling[0] = sheet.parameter("subcooling", settings.subcooling, unit="ΔK", min=0.0, scale=1.0)
        holdups = {}
        for key in ("holdup", "condenser_holdup", "reboiler_holdup"):
            if (value := getattr(settings, key)) is not None:
                holdups[key] = sheet.parameter(key, value, unit="kmol", min=1e-3 * value)
        self.holdups = ca.repmat(holdups["holdup"], self.grid.size, 1)
        self.holdups[0] = holdups.get("condenser_holdup", holdups["holdup"])
        self.holdups[-1] = holdups.get("reboiler_holdup", holdups["holdup"])

    def _equilibrate(self) -> None:
        sheet, settings, grid = self.sheet, self.settings, self.grid
        # A polynomial may dip below 0 where a component is all but absent, and must be free to.
        bounds = {} if grid.reduced else {"min": 0.0, "max": 1.0}
        # Among many components, a minor one is measured far more finely than a major one, and so is integrated.
        scale = 1.0 if len(settings.components) == 2 else 0.02
        rows = []
        for label, whole in self.labels():
            for each in settings.components[:-1]:
                name = f"x[{label},{each}]"
                bases = (by_mass(name),) if whole and self.molar_masses else ()
                rows.append(
                    sheet.states("x", [name], unit=FRACTION, scale=scale, reported=whole, bases=bases, **bounds)
                )
        self.x = complete(ca.reshape(ca.vertcat(*rows), -1, grid.size).T)
        self.y = complete(sheet.algebraics("y", grid.size, len(settings.components) - 1, scale=1.0))
        # Murphree's equation is solved for y*, and y is the unknown: so each stage depends on its neighbours alone.
        efficiency = sheet.parameter("efficiency", settings.efficiency, unit="", min=0.01, max=1.0)
        excess = ca.SX(murphree_stages(settings, grid.size).tolist()) * (1 / efficiency - 1)
        free = self.y[:, :-1]
        self.y_star = complete(free + times(excess, free - ca.mtimes(constant(grid.up.upstream), free)))
        if self.mixture:
            self.T = sheet.algebraics("T", grid.size, scale=10.0)
            sheet.zeros(self.y_star - ca.exp(self._evaluate_stages(self.mixture)) * self.x)
        else:
            given = zip(settings.components, settings.volatilities or (), strict=True)
            alpha = [sheet.parameter(f"volatility[{each}]", value, unit="", min=1e-3 * value) for each, value in given]
            weighted = self.x * ca.repmat(ca.horzcat(*alpha), grid.size, 1)
            sheet.zeros(self.y_star[:, :-1] - times(1 / ca.sum2(weighted), weighted[:, :-1]))

    def _evaluate_stages(self, mixture: Mixture) -> ca.SX:
        """The logarithms of the K-values. A subclass may keep other properties that share their expressions."""
        return mixture.log_k(self.x, self.y_star, self.T, self.P)

    def labels(self) -> list[tuple[str, bool]]:
        """How each point is written in a variable's name, and whether it is a whole stage."""
        stage_of = {point: stage for stage, point in self.grid.index.items()}
        return [
            (str(stage_of[point]), True) if point in stage_of else (f"{position:.2f}", False)
            for point, position in enumerate(self.grid.positions)
        ]

    def fed(self, contents: list[Any]) -> ca.SX:
        """What the feeds bring to each point, given what a kmol of each feed holds."""
        total = ca.SX.zeros(self.grid.size, ca.SX(contents[0]).shape[1])
        for feed, content in zip(self.feeds.values(), contents, strict=True):
            total[self.grid.index[feed.stage], :] += feed.flow * content
        return total

    def net_inflow(self, liquid: ca.SX, vapour: ca.SX, feeds: list[Any]) -> ca.SX:
        """In less out at each point, of whatever a kmol of liquid, of vapour and of each feed carries."""
        drawn = {phase: ca.SX(flows) for phase, flows in self.drawn.items()}
        drawn["liquid" if self.settings.condenser == "total" else "vapour"][0] = self.D
        drawn["liquid"][-1] = self.B
        return (
            self.grid.down.gain(self.L, liquid)
            + self.grid.up.gain(self.V, vapour)
            + self.fed(feeds)
            - times(drawn["liquid"], liquid)
            - times(drawn["vapour"], vapour)
        )

    def reflux(self, D: Any) -> Any:
        """The liquid that the condenser returns."""
        inputs = self.sheet.inputs
        return inputs["reflux_flow"] if "reflux_flow" in inputs else inputs["reflux_ratio"] * D

    def distillate(self, condensed: Any, gain: Any = 0) -> Any:
        """The D for which `D + (1 + gain) * reflux` equals `condensed`."""
        inputs = self.sheet.inputs
        if "reflux_flow" in inputs:
            return condensed - (1 + gain) * inputs["reflux_flow"]
        return condensed / (1 + (1 + gain) * inputs["reflux_ratio"])


def murphree_stages(settings: ColumnSettings, size: int) -> Any:
    """1 where the efficiency applies, and 0 for the reboiler and a partial condenser, which reach equilibrium.

    No vapour leaves a total condenser. It counts as a tray so that a reduced model's y runs smoothly up to it.
    """
    return np.r_[float(settings.condenser == "total"), np.ones(size - 2), 0.0]
