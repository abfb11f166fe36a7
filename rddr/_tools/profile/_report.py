"""The profile's page."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from rddr._case._case import HALF_WIDTH
from rddr._estimation._engine import Flag
from rddr._output._figures import AMBER, BLUE, GREY, PALETTE, RED, area, line, time_axis
from rddr._output._page import Block, Cards, Heading, Label, Plot, Section, Table, Text, write_page
from rddr._reconcile.report._flags import COLOURS
from rddr._tools.profile._describe import RecordProfile, TagProfile
from rddr._tools.profile._wording import ends, extent, headlines, span

MAX_PLOTTED_TAGS = 100
_MAX_LISTED = 200


def write_report(profile: RecordProfile, path: Path) -> Path:
    """The answers first, then the evidence."""
    remarks = [Text(warning, "warn") for warning in profile.record.warnings]
    remarks += [Text(note, "quiet") for note in profile.notes]
    layout = [[role.capitalize(), found] for role, found in profile.record.layout.items()]
    sections = [
        Section("Summary", [Cards(headlines(profile)), *remarks]),
        Section("How the file was read", [Table(["Role", "Found"], layout)]),
        Section("Noise and range", _overview(profile)),
        Section("Gaps and frozen runs", _gaps(profile)),
        Section("Steady periods", _steady(profile)),
        Section("Correlation between tags", _correlations(profile)),
        Section("Each tag", _each_tag(profile)),
    ]
    return write_page(path, f"Profile: {Path(profile.record.source).name}", sections, extent(profile))


def _overview(profile: RecordProfile) -> list[Block]:
    rows = [
        [
            Label(tag.name, anchor=f"tag-{number}") if number < MAX_PLOTTED_TAGS else tag.name,
            profile.record.units.get(tag.name, ""),
            tag.count,
            span(profile, tag.step),
            float(f"{tag.sigma:.3g}") if tag.sigma else None,
            tag.resolution,
            tag.deviation,
            *tag.quantiles[::2],
            tag.beyond_whiskers,
        ]
        for number, tag in enumerate(profile.tags)
    ]
    header = ["Tag", "Unit", "Readings", "Every", "Sigma", "Resolution", "Deviation", "Least", "Median", "Greatest"]
    return [
        Table([*header, "Beyond whiskers"], rows).trimmed(),
        Text(
            "Sigma is the noise alone, without spikes or the plant's movement; it is blank where no noise shows. "
            "Deviation is the standard deviation of all readings. A box plot's whiskers reach 1.5 interquartile "
            "ranges; readings beyond them may be true operation.",
            "quiet",
        ),
    ]


def _gaps(profile: RecordProfile) -> list[Block]:
    record, times = profile.record, profile.times
    episodes = [
        (times[last] - times[first], tag.name, kind, first, last)
        for tag in profile.tags
        for kind, runs in (("gap", tag.gaps), ("frozen", tag.frozen))
        for first, last in runs[np.argsort(times[runs[:, 0]] - times[runs[:, 1]])[:_MAX_LISTED]]
    ]
    if not episodes:
        return [Text("Every tag arrives at its usual rate, and none is frozen.", "good")]
    episodes.sort(key=lambda episode: -episode[0])
    rows = [
        [
            name,
            Label(kind, "bad" if kind == "frozen" else "warn"),
            *ends(profile, first, last),
            span(profile, length),
        ]
        for length, name, kind, first, last in episodes[:_MAX_LISTED]
    ]
    header = ["Tag", "Kind", "From", "To", "Length"]
    blocks: list[Block] = [_gap_map(profile), Table(header, rows[:10])]
    if rows[10:]:
        blocks.append(Table(header, rows[10:], folded=f"The next {len(rows) - 10} by length"))
    causes = [[tag, cause, count] for tag, counts in record.missing.items() for cause, count in counts.items()]
    if causes:
        blocks.append(Table(["Tag", "Cause", "Readings"], causes, folded="Missing readings by cause"))
    return blocks


def _gap_map(profile: RecordProfile) -> Plot:
    x, axis = time_axis(profile.record.readings.index)
    tags = [tag for tag in profile.tags if len(tag.gaps) or len(tag.frozen)][:MAX_PLOTTED_TAGS]
    traces = [
        _shading(x, [(getattr(tag, kind), n - 0.35, n + 0.35) for n, tag in enumerate(tags)], name, colour, 0.9)
        for kind, name, colour in (("gaps", "gap", GREY), ("frozen", "frozen", COLOURS[Flag.FROZEN]))
    ]
    names = {"tickvals": list(range(len(tags))), "ticktext": [tag.name for tag in tags], "automargin": True}
    layout = {
        "xaxis": axis | {"range": [x[0], x[-1]]},
        "yaxis": names | {"range": [len(tags) - 0.5, -0.5], "zeroline": False},
    }
    return Plot({"data": traces, "layout": layout}, 100 + 22 * len(tags))


def _shading(x: np.ndarray, bars: list[tuple[np.ndarray, float, float]], name: str, colour: str, opacity: float) -> Any:
    """Boxes over stretches of rows. Those closer than a pixel are joined, and none is too thin to see."""
    pixel = (x[-1] - x[0]) / 1000
    xs: list[float] = []
    ys: list[float] = []
    for runs, low, high in bars:
        starts, stops = x[runs[:, 0]], x[runs[:, 1]] + pixel
        apart = np.flatnonzero(starts[1:] > stops[:-1] + pixel)
        for start, end in zip(np.r_[starts[:1], starts[apart + 1]], np.r_[stops[apart], stops[-1:]], strict=True):
            xs += [start, end, end, start, start, np.nan]
            ys += [low, low, high, high, low, np.nan]
    return area(np.array(xs), np.array(ys), name, colour, opacity)


def _steady(profile: RecordProfile) -> list[Block]:
    times = profile.times
    longest = sorted(profile.steady.tolist(), key=lambda run: times[run[0]] - times[run[1]])[:10]
    periods = [
        [*ends(profile, first, last), span(profile, times[last] - times[first]), last - first + 1]
        for first, last in sorted(longest)
    ]
    rows = [
        [
            tag.name,
            *(round(index, 2) for index in tag.conformity["all"]),
            round(100 * float(np.sum(np.diff(tag.moving) + 1)) / len(times), 1),
            span(profile, tag.correlation_time),
        ]
        for tag in profile.tags
    ]
    return [
        Heading("The longest periods in which no tag moves"),
        Table(["From", "To", "Length", "Rows"], periods)
        if periods
        else Text("Some tag is moving in every row.", "warn"),
        Heading("By tag"),
        Table(["Tag", "Conformity of means", "Conformity of variances", "Moving, % of rows", "Correlation time"], rows),
        Text(
            f"Conformity is the share of pairs of blocks of {profile.window} readings that agree; steady noise gives "
            "about 0.99 for means and 0.95 for variances. Movement is judged from each row's past alone, so it is seen "
            "a few rows late and lasts some rows longer.",
            "quiet",
        ),
    ]


def _correlations(profile: RecordProfile) -> list[Block]:
    if not profile.pairs:
        return []
    names = [tag.name for tag in profile.tags[: len(profile.correlations)]]
    scale = [[0, RED], [0.5, "#ffffff"], [1, BLUE]]
    heat = {"type": "heatmap", "x": names, "y": names, "z": profile.correlations.round(2).tolist(), "colorscale": scale}
    axis = {"type": "category", "automargin": True, "showgrid": False}
    matrix = {
        "data": [heat | {"zmin": -1, "zmax": 1}],
        "layout": {"xaxis": axis, "yaxis": axis | {"autorange": "reversed"}, "hovermode": "closest"},
    }
    traces, rows = [], []
    for pair, colour in zip(profile.pairs, PALETTE, strict=False):
        traces.append(line(pair.lags.astype(float), pair.correlation, f"{pair.first}, {pair.second}", colour))
        peak = int(np.argmax(np.nan_to_num(np.abs(pair.correlation))))
        beyond = " or beyond" if peak in (0, len(pair.lags) - 1) else ""
        at_once, strongest = pair.correlation[[len(pair.lags) // 2, peak]].round(3)
        rows.append([pair.first, pair.second, at_once, strongest, f"{pair.lags[peak]}{beyond}"])
    title = f"lag, in steps of {span(profile, profile.step)}; positive where the second tag follows the first"
    blocks: list[Block] = [
        Plot(matrix, min(160 + 22 * len(names), 800)),
        Heading("Cross-correlation of the strongest pairs"),
        Plot({"data": traces, "layout": {"xaxis": {"title": {"text": title}}}}, 320),
        Table(["First", "Second", "At lag 0", "At the peak", "Lag of the peak"], rows),
    ]
    if len(names) < len(profile.tags):
        blocks.append(Text(f"Only the first {len(names)} tags are compared.", "quiet"))
    return blocks


def _each_tag(profile: RecordProfile) -> list[Block]:
    x, axis = time_axis(profile.record.readings.index)
    plotted = profile.tags[:MAX_PLOTTED_TAGS]
    blocks: list[Block] = []
    for number, tag in enumerate(plotted):
        values = np.where(profile.record.left_out, np.nan, profile.record.readings[tag.name].to_numpy())
        blocks += [
            Heading(tag.name, f"sigma {tag.sigma:.3g}" if tag.sigma else "no noise shows", f"tag-{number}"),
            _history(tag, x, axis, values),
            _spectra(tag, values[~np.isnan(values)]),
        ]
    if len(plotted) < len(profile.tags):
        blocks.append(Text(f"Only the first {len(plotted)} tags are plotted. profile.csv has them all.", "quiet"))
    return blocks


def _history(tag: TagProfile, x: np.ndarray, axis: dict[str, Any], values: np.ndarray) -> Plot:
    low, high = tag.quantiles[[0, -1]]
    kinds = ((tag.moving, "moving", BLUE), (tag.gaps, "gap", GREY), (tag.frozen, "frozen", COLOURS[Flag.FROZEN]))
    traces = [_shading(x, [(runs, low, high)], name, colour, 0.2) for runs, name, colour in kinds if len(runs)]
    # The line joins a slow tag's readings, and breaks only at true gaps.
    rows = ~np.isnan(values)
    rows[(tag.gaps[:, 0] + 1).clip(max=len(x) - 1)] = True
    traces.append(line(x[rows], values[rows], "readings", width=1))
    return Plot({"data": traces, "layout": {"xaxis": axis, "showlegend": True}}, 220)


def _spectra(tag: TagProfile, readings: np.ndarray) -> Plot:
    low, high = np.quantile(readings, (0.001, 0.999))
    step = tag.resolution or 0.0
    # Bins are whole steps of the instrument, or else a coarse one would show as a comb.
    width = (step * np.ceil((high - low) / step / 40) if step else (high - low) / 40) or abs(low) / 100 or 1.0
    bins = np.floor((readings.clip(low, high) - low + step / 2) / width).astype(int)
    counts = np.bincount(bins)
    centres = low - step / 2 + (np.arange(len(counts)) + 0.5) * width
    lags, limit = np.arange(len(tag.autocorrelation), dtype=float), HALF_WIDTH / np.sqrt(tag.count)
    second, third = {"xaxis": "x2", "yaxis": "y2"}, {"xaxis": "x3", "yaxis": "y3"}
    windows = tag.windows.astype(float)
    traces = [
        {"type": "bar", "x": centres, "y": counts, "name": "readings", "marker": {"color": BLUE}},
        line(windows, tag.variances, "variance") | second,
        line(windows, np.full(len(windows), (tag.sigma or np.nan) ** 2), "noise", GREY, dash="dot") | second,
        area(lags[[0, -1, -1, 0]], limit * np.array([-1, -1, 1, 1]), "chance", GREY, 0.25) | third,
        {"type": "bar", "x": lags[1:], "y": tag.partial[1:], "name": "partial", "marker": {"color": AMBER}} | third,
        line(lags, tag.autocorrelation, "autocorrelation") | third,
    ]
    titles = ("distribution", "variance by block length (dots: noise)", "auto- (line) and partial correlation by lag")
    layout: dict[str, Any] = {"showlegend": False, "hovermode": "closest", "bargap": 0.1}
    for panel, (suffix, title) in enumerate(zip(("", "2", "3"), titles, strict=True)):
        domain = [0.36 * panel, 0.36 * panel + 0.28]
        layout[f"xaxis{suffix}"] = {"domain": domain, "anchor": f"y{suffix}", "title": {"text": title}}
        layout[f"yaxis{suffix}"] = {"anchor": f"x{suffix}"}
    layout["xaxis2"] |= {"type": "log", "dtick": 1}
    layout["yaxis2"] |= {"type": "log", "exponentformat": "e", "nticks": 5}
    return Plot({"data": traces, "layout": layout}, 200)
