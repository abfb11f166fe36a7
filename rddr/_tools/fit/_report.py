"""The report of a fit."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rddr._output._figures import BLUE, GREY, RED, dots, line, time_axis
from rddr._output._page import Block, Heading, Label, Number, Plot, Section, Table, Text, Tone, write_page
from rddr._tools.fit import _wording as wording

if TYPE_CHECKING:
    from rddr._tools.fit._result import Fitted

MOST_PLOTS = 60
TONES: dict[str, Tone] = {"ok": "good", "undetermined": "bad"}


def write_report(fitted: Fitted, path: Path) -> Path:
    """One page: the parameters and how far to trust them, then the evidence."""
    summary = fitted.summary
    settings = summary["settings"]
    method = f"{settings['mode']} mode, {settings['estimator']}, {settings['optimizer']}"
    sections = [
        Section("Parameters", [_parameters(fitted), *(Text(*each) for each in wording.conclusions(summary))]),
        Section("Correlations", _correlations(fitted.correlations)),
        Section("Residuals", _residuals(fitted)),
        Section("Readings and the fitted model", _plots(fitted)),
        Section("Notes", [Text(note, "quiet") for note in summary["notes"]]),
    ]
    return write_page(
        path,
        f"Fit: {summary['title'] or 'parameters'}",
        sections,
        f"{wording.extent(summary)}, rank {summary['rank']}; {method}",
    )


def _parameters(fitted: Fitted) -> Table:
    priors, rows = fitted.summary["settings"]["priors"], []
    for name, each in fitted.summary["parameters"].items():
        status = Label(each["status"], TONES.get(each["status"], "warn"))
        rows.append(
            [name, *wording.figures(each), each["unit"], status, each["sigma"], each["start"], priors.get(name)]
        )
    return Table(["Parameter", "Value", "95 % interval", "Unit", "Status", "Sigma", "Start", "Prior"], rows).trimmed()


def _correlations(table: pd.DataFrame) -> list[Block]:
    table = table.dropna(how="all").dropna(how="all", axis=1)
    if len(table) < 2:
        return []
    rows = [[name, *(Number(each, ".3f") for each in row)] for name, row in table.iterrows()]
    advice = "Near 1 or -1, one parameter can make up for the other: change neither alone."
    return [Table(["", *table.columns], rows), Text(advice, "quiet")]


def _residuals(fitted: Fitted) -> list[Block]:
    rows = []
    for tag, each in fitted.summary["tags"].items():
        faults = ", ".join(["too large"] * each["too_large"] + ["autocorrelated"] * each["autocorrelated"])
        verdict = Label(faults, "warn") if faults else Label("ok", "good") if each["checked"] else Label("unchecked")
        statistics = Number(each["ratio"], ".2f"), Number(each["autocorrelation"], ".2f")
        rows.append([tag, verdict, each["checked"], each["outliers"], each["rms"], each["unit"], *statistics])
    header = ["Tag", "Verdict", "Checked", "Outliers", "RMS residual", "Unit", "Over expected", "Autocorrelation"]
    note = (
        "The last two columns are of the standardised residuals (in dynamic mode, of the errors of one-step "
        "forecasts). With a right model and right sigmas they are near 1 and 0."
    )
    return [Table(header, rows).trimmed(), Text(note, "quiet")]


def _plots(fitted: Fitted) -> list[Block]:
    tables, summary = (fitted.readings, fitted.reconciled, fitted.outliers), fitted.summary
    names = [each["name"] for each in summary["records"]]
    pairs = [(name, tag) for tag, each in summary["tags"].items() if each["checked"] for name in names]
    blocks: list[Block] = []
    for name, tag in pairs[:MOST_PLOTS]:
        columns = [(each.loc[name] if len(names) > 1 else each)[tag] for each in tables]
        x, axis = time_axis(columns[0].index.infer_objects())
        readings, values, outliers = (each.to_numpy() for each in columns)
        model = line(x, values, "Model", BLUE) if summary["settings"]["mode"] == "dynamic" else None
        kept = np.where(outliers, np.nan, readings)
        # An absurd reading is drawn at the edge, or it would flatten all the others.
        low, high = np.fmin.reduce(np.append(kept, values)), np.fmax.reduce(np.append(kept, values))
        aside = np.clip(np.where(outliers, readings, np.nan), 1.5 * low - high / 2, 1.5 * high - low / 2)
        traces = [dots(x, kept, "Reading", GREY), model or dots(x, values, "Model", BLUE, size=3)]
        traces += [dots(x, aside, "Outlier", RED, symbol="x", size=6)] * bool(outliers.any())
        traces.append(dots(x, kept - values, "Residual", GREY, size=3) | {"yaxis": "y2", "showlegend": False})
        layout = {
            "xaxis": axis | {"anchor": "y2"},
            "yaxis": {"domain": [0.36, 1], "title": {"text": summary["tags"][tag]["unit"]}},
            "yaxis2": {"domain": [0, 0.28], "title": {"text": "Residual"}, "zeroline": True},
        }
        blocks += [Heading(tag, name if len(names) > 1 else ""), Plot({"data": traces, "layout": layout}, 340)]
    if len(pairs) > MOST_PLOTS:
        blocks.append(Text(f"The other {len(pairs) - MOST_PLOTS:,} series are in reconciled.csv.", "quiet"))
    return blocks
