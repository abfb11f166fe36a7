"""The objective chart and the bias index, where `[reconcile.moving]` asks for them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri

from rddr._base._wording import count, moments
from rddr._case._moving_settings import LEAST_WINDOW
from rddr._estimation.steady.moving._charts import BIAS_LIMIT, moving_bias_index, objective_alarm
from rddr._output._figures import BLUE, GREY, INK, PALETTE, RED, band, dots, line, time_axis
from rddr._output._page import Block, Heading, Number, Plot, Section, Table, Text

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MOST_WINDOWS = 1000
MOST_BARS = 60


def objective_chart(result: Result) -> Section:
    """Each row's least-squares objective, beside the band for Normal errors and the moving alarm line."""
    settings, samples = result._setup.settings.moving, result.samples
    if settings is None or not settings.objective_chart:
        return Section("Objective chart", [])
    dof = samples["dof"].where(samples["dof"] > 0)
    objective = samples["chi2"].where(dof > 0) / 2
    if objective.isna().all():
        return Section("Objective chart", [Text("No reading is checked by another, so there is no objective.")])
    alarm = objective_alarm(objective, settings.chart_window)
    over, (x, axis) = objective > alarm, time_axis(samples.index)
    low, high = (chdtri(dof.to_numpy(), share) / 2 for share in (0.975, 0.025))
    # A logarithmic axis would give a perfect row most of the plot.
    shown = np.maximum(objective.to_numpy(), high / 1000)
    traces = [
        band(x, low, high, "95 % band", GREY),
        dots(x, np.where(over, np.nan, shown), "objective", BLUE),
        line(x, alarm.to_numpy(), "alarm line", INK, width=1),
        dots(x, np.where(over, shown, np.nan), "alarm", RED, size=6),
    ]
    text = (
        f"{over.sum():,} of {count(int(objective.count()), 'sample')} are over the alarm line, which is 3 standard "
        f"deviations above the median of the {settings.chart_window} before. That suggests an outlier. A lasting fault "
        "lifts the line with it, and shows as a stretch above the band. The objective is half the chi-square."
    )
    layout = {"xaxis": axis, "yaxis": {"type": "log", "dtick": 1}}
    return Section("Objective chart", [Text(text), Plot({"data": traces, "layout": layout})])


def bias_chart(result: Result) -> Section:
    """The index of each tag: through time where it passes the limit, and as bars for the last window."""
    settings = result._setup.settings.moving
    if settings is None or not settings.bias_index:
        return Section("Bias index", [])
    adjustments = (result.readings - result.reconciled).where(result.residuals.notna())
    index = moving_bias_index(adjustments, settings.chart_window, -(-len(adjustments) // MOST_WINDOWS))
    index = index.dropna(axis=1, how="all")
    if index.empty:
        return Section("Bias index", [Text(f"The index needs {LEAST_WINDOW} readings of a tag that others check.")])
    over = index > BIAS_LIMIT
    biased = over.sum()[over.any()].sort_values(ascending=False, kind="stable").index[:MOST_BARS]
    blocks: list[Block] = [
        Text(
            f"The median size of a tag's adjustments over their scatter, in windows of {settings.chart_window} "
            f"samples. It is near 1.14 for a sound tag, and above {BIAS_LIMIT:g} it points to a bias in that tag or in "
            f"one that shares its balances. It passes the limit for {count(int(over.any().sum()), 'tag')}."
        )
    ]
    if len(biased):
        rows = [
            [tag, int(over[tag].sum()), *moments(index.index[over[tag]][[0, -1]]), Number(index[tag].max(), ".1f")]
            for tag in biased
        ]
        x, axis = time_axis(index.index)
        traces = [line(x, index[tag].to_numpy(), tag, colour) for tag, colour in zip(biased, PALETTE, strict=False)]
        traces.append(line(x[[0, -1]], np.full(2, BIAS_LIMIT), "limit", RED, dash="dash", width=1))
        blocks.append(Plot({"data": traces, "layout": {"xaxis": axis}}))
        blocks.append(Table(["Tag", f"Windows over the limit, of {len(index):,}", "First", "Last", "Highest"], rows))
    last = index.iloc[-1].dropna()
    last = last[last.index.isin(last.nlargest(MOST_BARS).index)]
    colours = [RED if value > BIAS_LIMIT else BLUE for value in last]
    bars = {"type": "bar", "name": "index", "x": list(last.index), "y": last.to_numpy(), "marker": {"color": colours}}
    layout = {"xaxis": {"type": "category", "dtick": 1}, "showlegend": False}
    return Section("Bias index", [*blocks, Heading("The last window"), Plot({"data": [bars], "layout": layout})])
