"""A screening's tables and summary."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._csv import write_csv
from rddr._output._folder import save_run
from rddr._output._stamp import stamp
from rddr._tools.screen import _wording as wording
from rddr._tools.screen._alarms import KINDS
from rddr._tools.screen._report import write_report
from rddr._tools.screen._result import Screening, WatchedSignal

TABLES = ("predictions", *KINDS, "signals", "episodes")
FILES = (*(f"{name}.csv" for name in TABLES), "summary.json", "report.html")


def save(screening: Screening, folder: Path, records: Sequence[Path] = ()) -> Path:
    """Write the files into `folder`, and return the path of the report. The `records` were read for it."""
    times = screening.rows.index
    episodes = [
        {"state": each.state, "start": times[each.first], "end": times[each.last], "tags": each.tags}
        for each in screening.episodes
    ]
    summary = stamp("screen", Path(screening.source).name) | {
        "source": screening.source,
        "verdict": screening.verdict,
        "reason": wording.reason(screening),
        "settings": asdict(screening.options)
        | {"target": screening.target, "terms": len(screening.terms), "train": screening.period},
        "intercept": screening.intercept,
        "terms": [{"tag": term.tag, "lag": term.lag, "coefficient": term.coefficient} for term in screening.terms],
        "fit": screening.fit,
        "states": screening.rows["state"].value_counts().to_dict(),
        "alarms": {kind: _counts(screening, at) for at, kind in enumerate(KINDS)},
        "episodes": episodes,
        "elsewhere": wording.elsewhere(screening),
        "notes": screening.notes,
    }
    return save_run(folder, summary, lambda draft: _write(screening, episodes, draft), records)


def _write(screening: Screening, episodes: list[dict[str, Any]], folder: Path) -> None:
    times, names = screening.rows.index, [signal.name for signal in screening.signals]
    write_csv(folder / "predictions.csv", screening.rows)
    for at, kind in enumerate(KINDS):
        alarms = np.array([signal.watch.alarms[at] for signal in screening.signals]).T + 0.0  # never -0
        write_csv(folder / f"{kind}.csv", pd.DataFrame(alarms, times, names))
    signals = [_described(signal) for signal in screening.signals]
    write_csv(folder / "signals.csv", pd.DataFrame(signals), index=False)
    table = pd.DataFrame(
        [each | {"tags": "; ".join(each["tags"])} for each in episodes], columns=["state", "start", "end", "tags"]
    )
    write_csv(folder / "episodes.csv", table, index=False)
    write_report(screening, folder / "report.html")


def _described(signal: WatchedSignal) -> dict[str, Any]:
    watch = signal.watch
    row = {"signal": signal.name, "role": signal.role, "tag": signal.tag, "lag": signal.lag}
    row |= {"coefficient": signal.coefficient, "mean": watch.mean, "sigma": watch.sigma}
    for kind, limit, alarms in zip(KINDS, watch.limits, watch.alarms, strict=True):
        row |= {f"{kind}_limit": limit, f"{kind}_alarms": int(np.sum(np.abs(alarms) > 0))}
    return row | {"lasting_rows": int(watch.lasting.sum())}


def _counts(screening: Screening, kind: int) -> dict[str, int]:
    residual, target = (signal.watch.alarms[kind] for signal in screening.signals[:2])
    terms = np.any([np.abs(term.watch.alarms[kind]) > 0 for term in screening.terms], axis=0)
    on = {"judged": np.isfinite(residual), "residual": np.abs(residual) > 0, "target": np.abs(target) > 0}
    return {name: int(np.sum(rows)) for name, rows in (on | {"any_term": terms}).items()}
