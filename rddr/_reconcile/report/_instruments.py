"""All the instruments at a glance: when each was flagged, how often, and what was missing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._base._wording import count, plus_minus
from rddr._case._case import HALF_WIDTH
from rddr._contracts._model import Indices
from rddr._estimation._engine import FLAG_NAMES, Flag
from rddr._output._figures import time_axis
from rddr._output._page import Block, Heading, Label, Number, Plot, Section, Table, Text
from rddr._reconcile.report._flags import COLOURS, flag_codes
from rddr._reconcile.report._series import plotted_tags, tag_labels
from rddr._reconcile.report._wording import held, sigma_text

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

STRETCHES = 450
"""Across the timeline: few enough that each is wider than a pixel."""

FEW = 0.1
"""A smaller share of outliers is drawn pale: in a long record every stretch has some, and they would hide the rest."""

LONG_TABLE = 30

# Where one cell of the timeline covers several rows, it shows the last of these that occurs.
_SHADES = {"ok": "#f3f5f7", "missing": "#b9c1cb", "a few outliers": "#f7dfdc", "outlier": "#e58f88"} | {
    FLAG_NAMES[flag]: COLOURS[flag] for flag in (Flag.FROZEN, Flag.DRIFT, Flag.BIAS)
}


def instruments(result: Result) -> Section:
    """A timeline of flags, and a row for each tag."""
    blocks = [_snapshot(result)] if len(result.readings) == 1 else [*_timeline(result), *_totals(result)]
    return Section("Instruments", [*blocks, *_missing(result)])


def _timeline(result: Result) -> list[Block]:
    tags = plotted_tags(result)
    x, axis = time_axis(result.flags.index)
    if not len(x):
        return []
    firsts = np.arange(0, len(x), -(-len(x) // STRETCHES))
    cells = np.array([_cells(result, tag, firsts) for tag in tags])
    if not cells.any():
        return []
    shades = list(_SHADES.values())
    heatmap = {
        "type": "heatmap",
        # The edges of the cells. The clock goes back when daylight saving ends, and edges may not.
        "x": np.maximum.accumulate(np.r_[x[firsts], 2 * x[-1] - x[-2]]),
        "y": tags,
        "z": cells,
        "zmin": -0.5,
        "zmax": len(shades) - 0.5,
        "colorscale": [[(at + edge) / len(shades), shade] for at, shade in enumerate(shades) for edge in (0, 1)],
        "showscale": False,
        "ygap": 3,
        "hovertemplate": "%{y}, %{x}<extra></extra>",
    }
    key = [
        {
            "x": [None],
            "y": [None],
            "mode": "markers",
            "name": name,
            "marker": {"color": shade, "symbol": "square", "size": 11},
        }
        for at, (name, shade) in enumerate(_SHADES.items())
        if at and (cells == at).any()
    ]
    layout = {
        "xaxis": axis | {"showgrid": False},
        "yaxis": {"type": "category", "autorange": "reversed", "showgrid": False, "dtick": 1, "ticksuffix": " "},
        "showlegend": True,
        "legend": {"itemclick": False, "itemdoubleclick": False},
    }
    return [Plot({"data": [heatmap, *key], "layout": layout}, 70 + len(tags) * (20 if len(tags) <= 30 else 15))]


def _cells(result: Result, tag: str, firsts: Indices) -> Indices:
    """The place in `_SHADES` of each stretch of a tag's rows."""
    flags, names = flag_codes(result.flags[tag]), list(_SHADES)
    ranks = np.array([names.index(name) for name in FLAG_NAMES])
    if held(result, tag):
        ranks[Flag.MISSING] = 0  # Between its results, an analyser has nothing to report.
    cells = np.maximum.reduceat(ranks[flags], firsts)
    outliers, read = (
        np.add.reduceat(each, firsts, dtype=int) for each in (flags == Flag.OUTLIER, flags != Flag.MISSING)
    )
    return np.where((cells == ranks[Flag.OUTLIER]) & (outliers < FEW * read), names.index("a few outliers"), cells)


def _totals(result: Result) -> list[Block]:
    rows, labels, setup = [], tag_labels(result), result._setup
    meters = result.summary["details"].get("meters", {})
    for column, tag in enumerate(setup.tags):
        flags = flag_codes(result.flags[tag])
        totals = np.bincount(flags, minlength=len(Flag))
        residuals = result.residuals[tag].to_numpy()[flags == Flag.OK]
        residuals, learned = residuals[np.isfinite(residuals)], meters.get(tag, {})
        rows.append(
            [
                *_identity(result, column, labels),
                _typical(result.sigma[tag].to_numpy()),
                Number(np.sqrt(np.mean(residuals**2)), ".2f") if len(residuals) else None,
                *(
                    Number(learned[key], form) if learned else None
                    for key, form in (("noise", ".2g"), ("memory", ".1f"))
                ),
                plus_minus(learned["offset"], HALF_WIDTH * learned["offset_sigma"]).replace(" ", "\N{NO-BREAK SPACE}")
                if learned
                else None,
                totals[Flag.OUTLIER],
                totals[[Flag.BIAS, Flag.DRIFT, Flag.FROZEN]].sum(),
                totals[Flag.MISSING],
            ]
        )
    header = [
        "Tag",
        "State",
        "Measures",
        "Unit",
        "Sigma",
        "Reconciled sigma",
        "Scatter",
        "Noise",
        "Memory",
        "Offset",
        "Outliers",
        "Faulty",
        "Missing",
    ]
    return [
        Table(header, rows, f"All {count(len(rows), 'tag')}" if len(rows) > LONG_TABLE else "").trimmed(),
        Text(
            "Scatter is that of the good readings about the estimate, over what the sigmas predict: near 1 if they are "
            "right. Faulty counts readings in a bias, a drift or a frozen run."
            + " Noise, its memory (the correlation from row to row) and the offset, with its 95 % interval, are as "
            "learned by the last sample." * bool(meters),
            "quiet",
        ),
    ]


def _snapshot(result: Result) -> Block:
    """One sample has no history to plot."""
    labels = tag_labels(result)
    tables = result.readings, result.reconciled, result.sigma, result.residuals, result.flags
    values = zip(*(table.to_numpy()[0] for table in tables), strict=True)
    rows = [
        [*_identity(result, column, labels), *map(Number, numbers, (".6g", ".6g", ".3g", "z.2f")), flag]
        for column, (*numbers, flag) in enumerate(values)
    ]
    header = ["Tag", "State", "Measures", "Unit", "Sigma", "Reading", "Reconciled", "Its sigma", "Residual", "Flag"]
    return Table(header, rows).trimmed()


def _identity(result: Result, column: int, labels: dict[str, Label | str]) -> list[Any]:
    setup, summary = result._setup, result.summary
    tag = setup.tags[column]
    if tag in summary["suspects"]:
        state = Label("suspect", "bad")
    elif setup.exact[column]:
        state = Label("exact")
    elif result.readings[tag].isna().all():
        state = Label("no readings", "warn")
    elif tag in summary["non_redundant"] or result.residuals[tag].isna().all():
        state = Label("unchecked")
    else:
        state = Label("ok", "good")
    variable = setup.variables[setup.named[column]].name
    return [labels[tag], state, "" if variable == tag else variable, summary["units"][tag], sigma_text(setup, tag)]


def _typical(values: Any) -> float | None:
    known = values[np.isfinite(values)]
    return float(f"{np.median(known):.2g}") if len(known) else None


def _missing(result: Result) -> list[Block]:
    missing = {tag: causes for tag, causes in result.summary["missing"].items() if any(causes.values())}
    if not missing:
        return []
    labels = tag_labels(result)
    rows = [
        [
            labels.get(tag, tag),
            sum(causes.values()),
            "; ".join(f"{cause}: {number:,}" for cause, number in sorted(causes.items(), key=lambda each: -each[1])),
        ]
        for tag, causes in missing.items()
    ]
    folded = count(len(rows), "tag") if len(rows) > LONG_TABLE else ""
    return [Heading("Missing readings"), Table(["Tag", "Missing", "By cause"], rows, folded)]
