"""Farias (2009), sections 6.1.1 and 6.2.1: what the recycle network loses with each set of meters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from rddr._reconcile._batch import reconcile
from rddr_benchmarks._charts import cells
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._studies import _farias_topology_tables as tables
from rddr_benchmarks._studies._farias import RELATIVE_SIGMA, flows, network
from rddr_benchmarks._studies._farias_noise_free import every_set
from rddr_benchmarks._study import Figure, StudyFindings, Work

_MISPRINT = "The same streams have another figure in the mirror case, with S2 in place of S3, and that one is ours."
_MARK = "The source's 100 % only marks that some flows are unobservable. The measured ones can still be reconciled."
_METHOD = (
    "Every set of one, two and three of the seven meters is taken out, and the rest are reconciled by least squares. "
    "No random numbers are drawn.",
    "With v for an estimate's variance over its reading's, adjustability here is 1 - v, and detectability is the root "
    "of 1 - v². The source does not state these formulas: they are inferred from its tables, and differ from those of "
    "its Table 5.1, which rddr check gives. A loss is in per cent of the index with every meter in place.",
)


def study(work: Work) -> StudyFindings:
    """Farias (2009): how adjustability and detectability fall as meters are taken out of the recycle network."""
    plant = network("recycle-network")
    true = flows(plant)
    absent = np.vstack((np.zeros(len(true), bool), every_set(len(true))))
    names = pd.Index(["".join(map(str, np.flatnonzero(row) + 1)) for row in absent], name="unmeasured")
    readings = pd.DataFrame(np.where(absent, np.nan, true), columns=true.index)
    result = reconcile(plant.case.replace({"reconcile.estimator": "wls"}), readings)
    variances = ((result.sigma / (RELATIVE_SIGMA * true)) ** 2).mask(absent).set_axis(names).round(9)
    indices = {"adjustability": 1 - variances, "detectability": (1 - variances**2).clip(lower=0) ** 0.5}
    losses = {name: 100 * (1 - each / each.iloc[0]) for name, each in indices.items()}
    lost = list(names[result.reconciled.isna().any(axis=1)])
    by_count = losses["adjustability"].mean(axis=1).groupby(names.str.len()).mean()
    comparisons = [
        Comparison("Sets that leave flows unobservable", "167, 234, 456", ", ".join(lost), group="Section 6.1.1"),
        *_cells(tables.ADJUSTABILITY, indices["adjustability"], 0.01, "Tables 6.1 to 6.3: adjustability"),
        *_cells(tables.ADJUSTABILITY_LOSS, losses["adjustability"], 0.1, "Table 6.1: its loss, %"),
        *_means(tables.MEAN_ADJUSTABILITY_LOSS, losses["adjustability"], lost, "Table 6.4: its mean loss, %"),
        *_cells(tables.DETECTABILITY, indices["detectability"], 0.01, "Table 6.7: detectability"),
        *_cells(tables.DETECTABILITY_LOSS, losses["detectability"], 0.1, "Tables 6.7 to 6.9: its loss, %"),
        *_means(tables.MEAN_DETECTABILITY_LOSS, losses["detectability"], lost, "Table 6.10: its mean loss, %"),
    ]
    return StudyFindings(
        "Meters taken out of the recycle network",
        "Farias (2009), sections 6.1.1 and 6.2.1",
        comparisons,
        summary=[
            "With one, two and three meters out, the others lose on average "
            + ", ".join(f"{by_count[count]:.0f} %" for count in (1, 2, 3))
            + " of their adjustability. The source says 15 %, about 30 % and 60 %."
        ],
        method=_METHOD,
        tables={name: each.rename(index=_streams) for name, each in indices.items()},
        figures=[_figure(number, *each) for number, each in zip((1, 13), losses.items(), strict=True)],
    )


def _streams(unmeasured: str) -> str:
    return " ".join(f"S{each}" for each in unmeasured) or "none"


def _cells(
    published: Mapping[str, Sequence[float]], ours: pd.DataFrame, tolerance: float, group: str
) -> Iterator[Comparison]:
    for unmeasured, row in published.items():
        for theirs, (stream, found) in zip(row, ours.loc[unmeasured].dropna().items(), strict=True):
            quantity = f"{stream}, without {_streams(unmeasured)}" if unmeasured else f"{stream}, with every meter"
            reason = _MISPRINT if (unmeasured, stream) == ("35", "S1") else ""
            yield Comparison(quantity, theirs, found, tolerance=tolerance, reason=reason, group=group)


def _means(published: Mapping[str, float], losses: pd.DataFrame, lost: list[str], group: str) -> Iterator[Comparison]:
    for unmeasured, theirs in published.items():
        ours, why = losses.loc[unmeasured].mean(), _MARK * (unmeasured in lost)
        yield Comparison(f"Without {_streams(unmeasured)}", theirs, ours, tolerance=1, untestable=why, group=group)


def _figure(number: int, index: str, losses: pd.DataFrame) -> Figure:
    data = losses[losses.index.str.len() == 1].rename(index=_streams)
    caption = "In the source, S1 and S7 depend most on each other, as do S5 and S6, and S2 and S3 depend on S4."
    plot = cells(data, f"The meter whose {index} falls, %", "The meter taken out", 1)
    return Figure(f"6-{number}", f"Figure 6.{number}: the loss of {index}", caption, data, plot)
