"""A screening's page: the verdict, the alarm map, and the model."""

from pathlib import Path

import numpy as np

from rddr._base._wording import count, first_few, percent
from rddr._contracts._model import Array
from rddr._output._figures import AMBER, BLUE, GREY, RED, band, line, time_axis
from rddr._output._page import Block, Card, Cards, Heading, Label, Number, Plot, Section, Table, Text, Tone, write_page
from rddr._tools.screen import _wording as wording
from rddr._tools.screen._alarms import KINDS, NOMINAL
from rddr._tools.screen._result import FAULT, NORMAL, OUTDATED, UNKNOWN, UPSET, Screening

MOST_STRIPS = 130
CELLS = 400
"""Across the map."""
_TONES: dict[str, Tone] = {NORMAL: "good", UPSET: "warn", OUTDATED: "warn", FAULT: "bad", UNKNOWN: "bad"}
_MEANINGS = {
    "outlier": "one reading is far from the training mean",
    "bias": "a window's mean is far from the training mean",
    "trend": "a window's slope is steeper than in training",
}


def write_report(screening: Screening, path: Path) -> Path:
    """Write the page, and return its path."""
    sections = [
        Section("Verdict", _verdict(screening)),
        Section("Model", _model(screening)),
        Section("Alarm map", _maps(screening)),
    ]
    subtitle = f"{wording.extent(screening)}. Trained on {screening.period}."
    return write_page(path, f"Screening: {Path(screening.source).name}", sections, subtitle)


def _verdict(screening: Screening) -> list[Block]:
    verdict, others = screening.verdict, wording.elsewhere(screening)
    cards = [
        Card(f"{screening.target} and its model", verdict.capitalize(), wording.reason(screening), _TONES[verdict]),
        Card(
            "Other tags with lasting alarms",
            f"{len(others) or 'None'}",
            first_few(others),
            "warn" if others else "good",
        ),
    ]
    rows = [[Label(state, _TONES[state]), *rest] for state, *rest in wording.episodes(screening, 30)]
    blocks: list[Block] = [Cards(cards)]
    if rows:
        blocks.append(Table(["State", "From", "To", "Rows", "Tags in alarm"], rows).trimmed())
    if len(rows) < len(screening.episodes):
        blocks.append(Text(f"The longest of {len(screening.episodes):,} episodes. episodes.csv has all.", "quiet"))
    return blocks + [Text(note, "quiet") for note in screening.notes]


def _model(screening: Screening) -> list[Block]:
    rows, residual, target = screening.rows, screening.signals[0].watch, screening.signals[1].watch
    x, xaxis = time_axis(rows.index)
    reach = np.full(len(x), residual.limits[0])
    span = max(screening.options.window, len(x) // 50)
    rms = (rows["residual"] ** 2).rolling(span, min_periods=span // 2).mean().to_numpy() ** 0.5

    def plot(title: str, *traces: dict) -> Plot:
        return Plot({"data": list(traces), "layout": {"xaxis": xaxis, "yaxis": {"title": {"text": title}}}}, 240)

    terms = [
        [order, term.tag, term.lag, term.coefficient, Number(term.coefficient * term.watch.sigma / target.sigma, ".3f")]
        for order, term in enumerate(screening.terms, 1)
    ]
    return [
        Text(wording.model(screening)),
        plot(
            screening.target,
            line(x, rows["reading"].to_numpy(), "Reading", GREY, width=1),
            line(x, rows["prediction"].to_numpy(), "Model", BLUE, width=1),
        ),
        plot(
            "Residual",
            band(x, -reach, reach, "Outlier limits"),
            line(x, rows["residual"].to_numpy(), "Reading less model", GREY, width=1),
            line(x, rms, f"RMS of the last {span:,} rows", AMBER),
        ),
        Table(["Order", "Tag", "Lag (rows)", "Coefficient", "Standardised"], terms, "The terms" * (len(terms) > 12)),
    ]


def _maps(screening: Screening) -> list[Block]:
    signals = screening.signals[:MOST_STRIPS]
    x, xaxis = time_axis(screening.rows.index)
    starts = np.arange(0, len(x), -(-len(x) // CELLS))
    edges = np.r_[x[starts], x[-1] + (np.median(np.diff(x)) if len(x) > 1 else 1)]
    names = [signal.name + " *" * (signal.role == "other") for signal in signals]
    yaxis = {"autorange": "reversed", "showgrid": False, "tickvals": list(range(len(names))), "ticktext": names}
    text = (
        "Red is above the limit, blue is below it, and grey has no data. A paler cell has the alarm at fewer of its "
        f"rows. Chance alone should colour {percent(NOMINAL, 2)} of each strip. "
        "* marks a tag that the model does not use."
    )
    if len(screening.signals) > len(signals):
        text += f" The tables have {count(len(screening.signals) - len(signals), 'more signal')}."
    blocks: list[Block] = [Text(text, "quiet")]
    for at, kind in enumerate(KINDS):
        heatmap = {
            "type": "heatmap",
            "x": edges.tolist(),
            "z": [_cells(signal.watch.alarms[at], starts).tolist() for signal in signals],
            "zmin": -1,
            "zmax": 1,
            "colorscale": [[0, BLUE], [0.5, "#ffffff"], [1, RED]],
            "showscale": False,
            "ygap": 1,
            "hovertemplate": "%{x}<br>%{y}<extra></extra>",
        }
        layout = {"xaxis": xaxis | {"showgrid": False}, "yaxis": yaxis, "plot_bgcolor": "#e4e8ec", "margin": {"t": 26}}
        figure = {"data": [heatmap], "layout": layout}
        blocks += [Heading(kind.capitalize(), _MEANINGS[kind]), Plot(figure, 70 + 17 * len(signals))]
    return blocks


def _cells(alarms: Array, starts: np.ndarray) -> Array:
    """The commoner sign in each cell, shaded by the share of rows in alarm, so that a single one still shows."""
    above, below, known = (np.add.reduceat(each, starts, dtype=float) for each in (alarms > 0, alarms < 0, alarms < 2))
    share = (above + below) / np.where(known > 0, known, np.nan)
    return np.round(np.where(above >= below, 1, -1) * (0.3 * (share > 0) + 0.7 * share), 2) + 0.0
