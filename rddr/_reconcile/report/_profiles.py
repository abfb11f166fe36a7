"""Variables against position, such as the temperatures down a column, with the readings on them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rddr._base._wording import moments
from rddr._contracts._model import Profile
from rddr._output._figures import BLUE, INK, PALETTE, RED, Trace, band
from rddr._output._page import Block, Heading, Plot, Section, Text
from rddr._reconcile.report._wording import last_estimated

if TYPE_CHECKING:
    from rddr._reconcile._result import Result


def profiles(result: Result) -> Section:
    """The model's profiles at the last sample that was solved."""
    if (row := last_estimated(result)) is None:
        return Section("Profiles", [])
    blocks: list[Block] = []
    for profile in result._setup.model.report_profiles:
        if plot := _plot(result, profile, row):
            blocks += [Heading(profile.title), plot]
    if blocks and len(result.samples) > 1:
        (time,) = moments(result.samples.index[[row]])
        blocks.insert(0, Text(f"At {time}, the last sample solved. Shading is the range over the record.", "quiet"))
    return Section("Profiles", blocks)


def _plot(result: Result, profile: Profile, row: int) -> Plot | None:
    setup = result._setup
    names = {name for points in profile.lines.values() for _, name in points}
    columns = [column for column, place in enumerate(setup.measured) if setup.variables[place].name in names]
    # In the unit of the first tag on the profile, since the plant's people think in that one.
    if columns:
        unit, factor, offset = setup.units[setup.tags[columns[0]]], setup.factors[columns[0]], setup.offsets[columns[0]]
    else:
        unit, factor, offset = next((setup.units[name] for name in names if name in setup.units), ""), 1.0, 0.0
    estimates = {
        name: _levels(result.unmeasured[name].to_numpy(), row) for name in names.intersection(result.unmeasured)
    }
    readings: dict[str, list[tuple[str, float]]] = {}
    for column in columns:
        tag, name = setup.tags[column], setup.variables[setup.measured[column]].name
        scale, zero = setup.factors[column], setup.offsets[column]
        estimates[name] = _levels(result.reconciled[tag].to_numpy(), row) * scale + zero
        readings.setdefault(name, []).append((tag, result.readings[tag].iloc[row] * scale + zero))
    traces: list[Trace] = []
    marks = []
    for number, (label, points) in enumerate(profile.lines.items()):
        # Several variables may share a position: the line follows the first, and readings of any are shown.
        known = sorted({position: name for position, name in reversed(points) if name in estimates}.items())
        if len(known) < 2:
            continue
        x = np.array([position for position, _ in known], dtype=float)
        now, least, greatest = (np.array([estimates[name] for _, name in known]).T - offset) / factor
        colour = PALETTE[number % len(PALETTE)] if len(profile.lines) > 1 else BLUE
        group = {"legendgroup": str(number)}
        traces.append(band(x, least, greatest, "range", colour) | group | {"showlegend": False})
        traces.append({"mode": "lines", "name": label, "x": x, "y": now, "line": {"color": colour, "width": 2}} | group)
        marks += [
            (position, (value - offset) / factor, tag)
            for position, name in points
            for tag, value in readings.get(name, ())
            if np.isfinite(value)
        ]
    if not traces:
        return None
    for label, colour, flagged in (("reading", INK, False), ("flagged reading", RED, True)):
        if chosen := [mark for mark in marks if (result.flags[mark[2]].iloc[row] != "ok") == flagged]:
            x_values, y_values, tags = zip(*chosen, strict=True)
            marker = {"color": colour, "size": 9, "symbol": "circle-open", "line": {"width": 2}}
            traces.append(
                {"mode": "markers", "name": label, "x": x_values, "y": y_values, "text": tags, "marker": marker}
            )
    layout = {"xaxis": {"title": {"text": profile.axis}}, "yaxis": {"title": {"text": unit}}, "showlegend": True}
    return Plot({"data": traces, "layout": layout}, 320)


def _levels(values: np.ndarray, row: int) -> np.ndarray:
    """The value at one row, and the least and the greatest of all."""
    return np.array([values[row], np.fmin.reduce(values), np.fmax.reduce(values)])
