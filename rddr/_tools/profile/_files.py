"""The files of a profile, among them the start of a case file."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from rddr._base._csv import write_csv
from rddr._base._files import write_text
from rddr._base.units import looks_like_unit
from rddr._data._words import split_unit
from rddr._output._folder import save_run
from rddr._output._stamp import stamp
from rddr._tools.profile._describe import RecordProfile
from rddr._tools.profile._report import write_report

FILES = ("profile.csv", "tags.toml", "summary.json", "report.html")


def save(profile: RecordProfile, folder: Path) -> Path:
    """Write the files into `folder`, and return the path of the report."""
    record = profile.record
    summary = stamp("profile", Path(record.source).name) | {
        "source": record.source,
        "settings": {"window": profile.window, "lags": profile.lags},
        "step": profile.step,
        "suggested_step": profile.suggested_step,
        "steady": [
            {"start": start, "end": end} for start, end in np.asarray(record.readings.index, object)[profile.steady]
        ],
        "missing": record.missing,
        "notes": profile.notes,
        "warnings": record.warnings,
        "layout": record.layout,
    }
    return save_run(folder, summary, lambda draft: _write(profile, draft), [record.source])


def _write(profile: RecordProfile, folder: Path) -> None:
    write_csv(folder / "profile.csv", statistics_table(profile), index=False)
    write_text(folder / "tags.toml", tags_table(profile))
    write_report(profile, folder / "report.html")


def statistics_table(profile: RecordProfile) -> pd.DataFrame:
    """A row for each tag."""
    rows = []
    for tag in profile.tags:
        row = {"tag": tag.name, "readings": tag.count, "sigma": tag.sigma, "resolution": tag.resolution}
        row |= {"mean": tag.mean, "deviation": tag.deviation}
        row |= dict(zip(("min", "q1", "median", "q3", "max"), tag.quantiles, strict=True))
        row |= {"step": tag.step, "gaps": len(tag.gaps), "frozen_runs": len(tag.frozen)}
        for pairs, (of_means, of_variances) in tag.conformity.items():
            row |= {f"mean_conformity_{pairs}": of_means, f"variance_conformity_{pairs}": of_variances}
        rows.append(row | {"correlation_time": tag.correlation_time})
    return pd.DataFrame(rows)


def tags_table(profile: RecordProfile) -> str:
    """A `[tags]` table with the estimated sigmas."""
    lines = [
        "# Each sigma is the noise seen in the data. It leaves out calibration error, so raise it where that matters.",
        '# Add variable = "..." to each tag that the model names otherwise, and delete the tags that it lacks.',
        "[tags]",
    ]
    bare = [split_unit(tag.name)[0] for tag in profile.tags]
    distinct = len(set(bare)) == len(bare)
    names = bare if distinct else [tag.name for tag in profile.tags]
    if held := [_quoted(name) for tag, name in zip(profile.tags, names, strict=True) if tag.held]:
        lines.insert(0, f"# Some tags repeat each result until the next. Under [data], add: held = [{', '.join(held)}]")
    for tag, name in zip(profile.tags, names, strict=True):
        unit = profile.record.units.get(tag.name, "")
        keys = f"unit = {_quoted(unit)}, " if looks_like_unit(unit) and unit != "-" else ""
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)
        if tag.sigma is None:
            lines.append(f"{key} = {{ {keys}sigma = 0 }}  # no noise shows: 0 suits only an exact input")
        else:
            lines.append(f"{key} = {{ {keys}sigma = {tag.sigma:.3g} }}")
    return "\n".join(lines) + "\n"


def _quoted(name: str) -> str:
    return '"' + re.sub(r'[\x00-\x1f\x7f"\\]', lambda match: f"\\u{ord(match[0]):04x}", name) + '"'
