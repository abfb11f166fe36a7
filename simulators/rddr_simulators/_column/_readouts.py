"""Names for everything that a tag can measure on a column."""

from typing import Any

import casadi as ca

from rddr.plugin import Profile
from rddr_simulators._column._equations import FLOW, FRACTION, cells, times
from rddr_simulators._column._feed import by_mass
from rddr_simulators._column._grid import constant
from rddr_simulators._column._settings import ColumnSettings
from rddr_simulators._column._stages import Stages


def name_outputs(column: Stages) -> None:
    """Add the outputs to the column's sheet."""
    _name_streams(column)
    _name_stages(column)


def profiles(settings: ColumnSettings) -> list[Profile]:
    """What the report draws down the column."""

    def line(name: str, first: int = 1, last: int = settings.stages) -> list[tuple[float, str]]:
        return [(stage, name.replace("#", str(stage), 1)) for stage in range(first, last + 1)]

    axis = "Stage (1 is the condenser)"
    drawn = [] if settings.volatilities else [Profile("Temperature", axis, {"T": line("T[#]")})]
    # The liquid products are on the lines too, so that their analysers show.
    products = [(1, "D")] * (settings.condenser == "total") + [(settings.stages, "B")]
    products += [(draw.stage, name) for name, draw in settings.draws.items() if draw.phase == "liquid"]
    liquids = {
        each: line(f"x[#,{each}]") + [(stage, f"x{name}[{each}]") for stage, name in products]
        for each in settings.components
    }
    drawn.append(Profile("Liquid composition", axis, liquids))
    if settings.balances == "MESH":
        flows = {"liquid": line("L[#]", last=settings.stages - 1), "vapour": line("V[#]", first=2)}
        drawn.append(Profile("Internal flows", axis, flows))
    return drawn


def _name_streams(column: Stages) -> None:
    sheet, settings, x, y = column.sheet, column.settings, column.x, column.y
    streams = [(name, feed.names.composition, feed.flow, feed.z) for name, feed in column.feeds.items()]
    streams += [
        ("D", "xD", column.D, (x if settings.condenser == "total" else y)[0, :]),
        ("B", "xB", column.B, x[-1, :]),
    ]
    for name, draw in settings.draws.items():
        phase = x if draw.phase == "liquid" else y
        streams.append((name, f"x{name}", sheet.inputs[name], phase[column.grid.index[draw.stage], :]))
    for name, composition, flow, fractions in streams:
        _name_flows(column, [name], flow, fractions, min=0.0)
        # A feed's last fraction is what the others leave, so nothing else keeps it from going negative.
        bound = {"min": 0.0} if name in column.feeds else {}
        _name_fractions(column, [f"{composition}[{each}]" for each in settings.components], fractions, **bound)
        for place, each in enumerate(settings.components):
            part = f"{name}[{each}]"
            _name(column, part, flow * fractions[place], unit=FLOW, reported=False)
            if column.molar_masses:
                mass = flow * fractions[place] * column.molar_masses[place]
                sheet.name(by_mass(part), mass, unit="kg/h", reported=False)
    _name_flows(column, ["reflux_flow"], column.L[0], x[0, :])
    _name_flows(column, ["boilup"], column.V[-1], y[-1, :], min=0.0)
    sheet.name("reflux_ratio", column.L[0] / column.D, unit="")
    for name, duty in zip(("condenser_duty", "reboiler_duty"), column.heat_flows or (), strict=False):
        sheet.name(name, duty / 3600, unit="kW", reported=settings.balances == "MESH")


def _name_stages(column: Stages) -> None:
    sheet, settings, grid = column.sheet, column.settings, column.grid
    stages, mesh = range(1, settings.stages + 1), settings.balances == "MESH"

    def spread(values: ca.SX, nodes: slice = slice(None)) -> ca.SX:
        return ca.mtimes(constant(grid.interpolation(nodes)), values)

    if column.mixture:
        temperatures, pressures = cells(spread(column.T - column.subcooling)), cells(spread(column.P))
        for stage, T, P in zip(stages, temperatures, pressures, strict=True):
            sheet.name(f"T[{stage}]", T, unit="K")
            sheet.name(f"P[{stage}]", P, unit="bar", reported=False)
    x, y = spread(column.x), spread(column.y)
    _name_fractions(column, [f"x[{stage},{each}]" for stage in stages for each in settings.components], x)
    first = int(settings.condenser == "total")
    names = [f"y[{stage},{each}]" for stage in stages[first:] for each in settings.components]
    _name_fractions(column, names, y[first:, :], reported=False)
    # A flow is smooth only from the stage where it enters a section, and a holdup only on the trays.
    L, V = spread(column.L, slice(0, -1)), spread(column.V, slice(1, None))
    _name_flows(column, [f"L[{stage}]" for stage in stages[:-1]], L[:-1], x[:-1, :], reported=mesh)
    _name_flows(column, [f"V[{stage}]" for stage in stages[1:]], V[1:], y[1:, :], reported=mesh)
    if mesh:
        for stage, M in zip(stages, cells(spread(column.M, slice(1, -1))), strict=True):
            sheet.name(f"M[{stage}]", M, unit="kmol")


def _name(column: Stages, name: str, value: ca.SX, **declaration: Any) -> None:
    column.sheet.name(name, value, bases=(by_mass(name),) if column.molar_masses else (), **declaration)


def _name_flows(column: Stages, names: list[str], flows: ca.SX, fractions: ca.SX, **declaration: Any) -> None:
    for name, flow in zip(names, cells(flows), strict=True):
        _name(column, name, flow, unit=FLOW, **declaration)
    if column.molar_masses:
        for name, mass in zip(names, cells(flows * ca.mtimes(fractions, ca.DM(column.molar_masses))), strict=True):
            column.sheet.name(by_mass(name), mass, unit="kg/h", reported=False)


def _name_fractions(column: Stages, names: list[str], fractions: ca.SX, **declaration: Any) -> None:
    for name, fraction in zip(names, cells(fractions), strict=True):
        _name(column, name, fraction, unit=FRACTION, **declaration)
    if column.molar_masses:
        masses = fractions * ca.repmat(ca.DM(column.molar_masses).T, fractions.shape[0], 1)
        for name, fraction in zip(names, cells(times(1 / ca.sum2(masses), masses)), strict=True):
            column.sheet.name(by_mass(name), fraction, unit="kg/kg", reported=False)
