"""Câmara (2018), chapter 3: monitoring a plant through a sparse empirical model."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from rddr import InputError
from rddr._data import read_table
from rddr._tools.screen._alarms import KINDS, NOMINAL, Limits
from rddr._tools.screen._result import FAULT, NORMAL, OUTDATED, Screening, ScreenOptions
from rddr._tools.screen._screening import screen
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._statistics import mean
from rddr_benchmarks._study import StudyFindings, Work

TRAINING = 2000
EVENTS = {"none": NORMAL, "a sensor's bias": FAULT, "a changed relation": OUTDATED}
LIMITS: tuple[Limits, ...] = ("calibrated", "independent")
# From two independent programs for orthogonal matching pursuit, on the Braatz group's files.
EASTMAN_TERMS = "51/0 21/3 21/6 22/0 26/2 51/1 51/3 23/2 22/1 45/14"
EASTMAN_ALARMS = {
    "d00": (4, 3),
    "d01_te": (9, 492),
    "d02_te": (139, 757),
    "d03_te": (2, 30),
    "d04_te": (318, 800),
    "d06_te": (673, 794),
    "d07_te": (27, 800),
}
"""Rows with an outlier alarm on the residual, and on any term."""
_EASTMAN_SOURCE = "github.com/camaramm/tennessee-eastman-profBraatz"


def study(work: Work) -> StudyFindings:
    """Monitoring by sparse regression (Câmara, 2018), on simulated plants."""
    runs = work.runs or 100
    eastman, remark = tennessee_eastman(work.data)
    tasks = [(event, limits, seed) for event in EVENTS for limits in LIMITS for seed in range(runs)]
    records = pd.DataFrame(
        work.map(trial, [each for each in tasks if "none" in each or LIMITS[0] in each], "Screening")
    )
    return StudyFindings(
        "Monitoring with an empirical model",
        "Câmara (2018), chapter 3",
        [*_printed(), *_derived_signals(), *_verdicts(records), *_false_alarms(records), *eastman],
        summary=[
            "The platform's records are confidential, so the thesis's claims are tried on simulated plants.",
            remark,
        ],
        method=[
            "Terms are chosen by ordinary orthogonal matching pursuit on one machine. The thesis's own distributed "
            "selection is the subject of US patent 11,080,613, and is not used.",
            f"Each of {runs} seeded records has 10 tags with a lag-one autocorrelation of 0.9, {TRAINING:,} rows of "
            "training and 3,000 to screen. The target follows two of the tags, one of them 3 rows late. From the "
            "3,501st row, one of those reads 6 deviations too high, or the target moves by 2 on its own.",
            "In the tank, the target is the outflow, and the other tags are the inflow, the level and a temperature.",
            "The Tennessee Eastman plant (Downs and Vogel, 1993; files of the Braatz group) is simulated too. Column 9 "
            "is modelled with 10 terms on d00_te.dat, and alarms are counted from row 161, where the faults begin. "
            "The thesis does not use it: the expected figures are from two other programs.",
        ],
        tables={"records": records},
    )


def plant(seed: int, event: str = "none") -> pd.DataFrame:
    """A simulated record of autocorrelated tags, with an event in its last 1,500 rows."""
    shocks = np.random.default_rng(seed).standard_normal((TRAINING + 3100, 10))
    tags = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], shocks, axis=0)
    tags[3:, 0] = 0.3 * tags[3:, 0] + tags[3:, 1] - 0.7 * tags[:-3, 2]
    tags[-1500:, 1] += 6 * (event == "a sensor's bias")
    tags[-1500:, 0] += 2 * (event == "a changed relation")
    return pd.DataFrame(tags[100:], columns=["target", *(f"tag{number}" for number in range(1, 10))])


def tank(seed: int) -> pd.DataFrame:
    """A simulated tank of area 5, whose outflow a controller moves."""
    random = np.random.default_rng(seed)
    inflow, moves, temperature = lfilter([0.4], [1, -0.9], random.standard_normal((3, 2000)))
    level = lfilter([1 / 5], [1, -0.998], moves)
    outflow = inflow - 5 * np.diff(level, prepend=0)
    table = {"F_out": 20 + outflow, "F_in": 20 + inflow, "L": 50 + level, "T": 60 + temperature}
    return pd.DataFrame(table) + random.normal(0, [0.05, 0.05, 0.01, 0.1], (2000, 4))


def trial(task: tuple[str, Limits, int]) -> dict[str, Any]:
    """Screen one simulated record."""
    event, limits, seed = task
    found = screen(read_table(plant(seed, event)), str(TRAINING), ScreenOptions("target", limits=limits))
    rates = np.nanmean(np.abs([signal.watch.alarms for signal in found.signals if signal.role != "other"]), axis=(0, 2))
    row = {"event": event, "limits": limits, "seed": seed, "verdict": found.verdict}
    return row | dict(zip(KINDS, rates, strict=True))


def tennessee_eastman(folder: Path | None) -> tuple[list[Comparison], str]:
    """The figures from whichever files are in the folder, and a sentence on what was run."""
    if folder is None:
        return [], f"Tennessee Eastman: not run. Give --data-folder a folder with the files of {_EASTMAN_SOURCE}."
    present = [name for name in EASTMAN_ALARMS if (folder / f"{name}.dat").is_file()]
    if not (present and (folder / "d00_te.dat").is_file()):
        raise InputError(f"--data-folder {folder}: it needs d00_te.dat and d00.dat. Copy them from {_EASTMAN_SOURCE}.")
    normal, group = _eastman_table(folder / "d00_te.dat"), "Tennessee Eastman"
    found = {
        name: screen(
            read_table(_eastman_table(folder / f"{name}.dat")), read_table(normal), ScreenOptions("9", terms=10)
        )
        for name in present
    }
    first = found[present[0]]
    terms = " ".join(f"{term.tag.removeprefix('column ')}/{term.lag}" for term in first.terms)
    matching = sum(ours == theirs for ours, theirs in zip(terms.split(), EASTMAN_TERMS.split(), strict=False))
    figures = [
        Comparison(
            "Terms in the expected order", None, matching, expected=10, note=f"Column/lag: {terms}", group=group
        ),
        Comparison("R² in training", None, first.fit["training"]["r2"], tolerance=5e-4, expected=0.6038, group=group),
    ]
    for name, screening in found.items():
        rows = slice(20 if name == "d00" else 160, None)
        if name == "d00":
            scored = screening.rows[rows]
            r2 = 1 - (scored["residual"] ** 2).mean() / scored["reading"].var(ddof=0)
            figures.append(Comparison("R² on d00", None, r2, tolerance=5e-4, expected=0.4981, group=group))
        counts = zip(("the residual", "any term"), _outliers(screening, rows), EASTMAN_ALARMS[name], strict=True)
        figures += [
            Comparison(f"{name}: outlier alarms on {what}", None, ours, tolerance=2, expected=expected, group=group)
            for what, ours, expected in counts
        ]
    absent = ", ".join(name for name in EASTMAN_ALARMS if name not in present)
    return figures, f"Tennessee Eastman: run on {', '.join(present)}" + (f"; not run on {absent}." if absent else ".")


def _eastman_table(path: Path) -> pd.DataFrame:
    values = read_table(path).readings.to_numpy()
    if 52 not in values.shape:
        raise InputError(f"{path}: it should have 52 tags. Copy it again from {_EASTMAN_SOURCE}.")
    # d00.dat has a row for each tag.
    return pd.DataFrame(values if values.shape[1] == 52 else values.T, columns=[f"column {n}" for n in range(1, 53)])


def _outliers(screening: Screening, rows: slice) -> tuple[int, int]:
    residual, *terms = (np.abs(each.watch.alarms[0, rows]) > 0 for each in (screening.signals[0], *screening.terms))
    return int(residual.sum()), int(np.any(terms, axis=0).sum())


def _printed() -> list[Comparison]:
    group, reason = "Limits of three sigmas", "99.56 % is 2.85 sigmas."
    return [
        Comparison("Readings inside (%)", 99.56, 100 - 100 * NOMINAL, tolerance=0.005, reason=reason, group=group),
        Comparison("Alarms expected in 26 days", 164, 26 * 1440 * NOMINAL, tolerance=1, reason=reason, group=group),
    ]


def _derived_signals() -> list[Comparison]:
    record, group = read_table(tank(0)), "Derived signals, in a simulated tank"
    plain, derived = (screen(record, None, ScreenOptions("F_out", 3, derive=formulas)) for formulas in ((), ["der(L)"]))
    before, after = (each.fit["training"]["r2"] for each in (plain, derived))
    chosen = "der(L)" in {term.tag for term in derived.terms}
    return [
        Comparison("R² without and with", "0.756, 0.825", f"{before:.3f}, {after:.3f}", agrees=after > before,
                   direction_only=True, note="Another plant: only the rise is compared.", group=group),
        Comparison("A derived signal is selected", "yes", "yes" if chosen else "no", group=group),
    ]  # fmt: skip


def _verdicts(records: pd.DataFrame) -> list[Comparison]:
    verdicts = records[records["limits"] == "calibrated"].groupby("event")["verdict"]
    return [
        Comparison(
            f'Share of "{due}", with {"no event" if event == "none" else event}',
            None,
            float(np.mean(verdicts.get_group(event) == due)),
            group="Verdicts, on simulated records",
        )
        for event, due in EVENTS.items()
    ]


def _false_alarms(records: pd.DataFrame) -> list[Comparison]:
    normal = records[records["event"] == "none"]
    return [
        Comparison(
            f"{kind.capitalize()}, {limits} limits",
            None,
            mean(100 * normal.loc[normal["limits"] == limits, kind]),
            group=f"False alarms (%) on autocorrelated data; nominally {100 * NOMINAL:.2f}",
        )
        for limits in LIMITS
        for kind in KINDS
    ]
