"""Farias (2009), section 6.1.2: filters and means before the reconciliation of the recycle network."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from rddr._base._wording import count
from rddr._case._steady_settings import Prefilter
from rddr._contracts._model import Array
from rddr._estimation._engine import Samples
from rddr._estimation.steady._prefilter import Filter
from rddr._output._figures import GREY
from rddr._reconcile._batch import reconcile
from rddr_benchmarks import _scores
from rddr_benchmarks._charts import TRUTH, series
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._statistics import mean
from rddr_benchmarks._studies._farias import RELATIVE_SIGMA, flows, network
from rddr_benchmarks._study import Figure, StudyFindings, Work

POINTS, BLOCK = 10_000, 5
FILTERS = {"FIR": ("moving-average", 0.80), "IIR": ("chebyshev", 0.78), "SVG": ("savitzky-golay", 0.78)}
"""Each of the source's filters: ours of that kind, and the TER that it is tuned to."""
RAW, MEANS, FILTERED = (), ("mean",), ("filter",)


class TableRow(NamedTuple):
    """One row of Table 6.5 or 6.6. TER is against the error that is left after the steps in `baseline`."""

    steps: tuple[str, ...]
    published: tuple[float, ...]
    baseline: tuple[str, ...] = RAW
    reason: str = ""


_LINEAR = (
    "A linear filter or a mean shrinks the noise of every meter alike, so least squares removes the same share of "
    "what is left as it does of raw noise: 0.38."
)
_ORDER = "The three steps are linear, so their order hardly matters, and no order gives less than the filter alone."
TER = (
    TableRow(("reconcile",), (0.38,)),
    TableRow(("mean", "reconcile"), (0.24,), MEANS, _LINEAR),
    TableRow(FILTERED, (0.80, 0.78, 0.78)),
    TableRow(("filter", "reconcile"), (0.22, 0.22, 0.23), FILTERED, _LINEAR),
    TableRow(("filter", "reconcile"), (0.85, 0.83, 0.83), RAW, _LINEAR),
    TableRow(
        ("filter", "mean", "reconcile"), (0.22, 0.14, 0.23), MEANS, "The published figure may be of the last step."
    ),
    TableRow(("mean", "reconcile", "filter"), (0.32, 0.45, 0.52), MEANS, _ORDER),
    TableRow(("mean", "filter", "reconcile"), (0.17, 0.18, 0.17), ("mean", "filter"), _LINEAR),
    TableRow(("mean", "filter", "reconcile"), (0.85, 0.79, 0.83), MEANS, _LINEAR),
)
_TUNED = "The two tables disagree: a TER of 0.8 leaves 4 % of the raw variance of 0.0156, which is 0.0006."
VARIANCE = (
    TableRow(
        ("reconcile",), (0.016,), reason="That is the raw variance. Table 5.1's adjustability leaves 0.0068 of it."
    ),
    TableRow(("mean", "reconcile"), (0.00067,), reason="A mean of 5 leaves a fifth of 0.0068."),
    TableRow(FILTERED, (0.00021, 0.00025, 0.00025), reason=_TUNED),
    TableRow(("filter", "reconcile"), (0.0002, 0.00019, 0.00023), reason=_TUNED),
    TableRow(("mean", "filter"), (0.000036, 0.00019, 0.000049), reason=_TUNED),
    TableRow(("mean", "filter", "reconcile"), (0.000023, 0.00017, 0.000027), reason=_TUNED),
)
RECOMPUTED_TER, RECOMPUTED_VARIANCE = 0.375, 0.00679
"""Of least squares on raw noise; the variance is of S1."""


def study(work: Work) -> StudyFindings:
    """Farias (2009): three filters and a mean, before and after reconciliation, on the recycle network."""
    runs = work.runs or 5
    scores = pd.DataFrame([row for each in work.map(_record, range(runs), "Filtering") for row in each])
    windows = ", ".join(f"{name} {_settings(name).window}" for name in FILTERS)
    comparisons = [*_compared(scores, "ter", TER), *_compared(scores, "variance", VARIANCE)]
    chain = scores.query("score == 'ter' and steps == 'filter, reconcile' and baseline == ''")["value"].mean()
    return StudyFindings(
        "Filters before reconciliation",
        "Farias (2009), section 6.1.2; simulated readings",
        comparisons,
        summary=[
            f"Filtering and then reconciling removes {chain:.2f} of the error, on average over the three filters.",
            "The source's figures for the reconciliation of filtered readings are lower than least squares can give.",
        ],
        method=[
            f"There are {count(runs, 'record')} of {POINTS:,} steady rows, with Gaussian noise. TER is averaged over "
            f"the rows, less the first tenth, in which the filters start. A mean is of blocks of {BLOCK} rows.",
            "The source gives no order, cut-off or window. Ours are those of rddr's prefilter, which use no later row, "
            f"with the shortest window that shrinks the sigma by the published TER: {windows}.",
            "The source takes a TER against the raw readings, against their means, or for one step alone. Each figure "
            "says which we took it to be. Variances are of S1, and agree within a quarter.",
        ],
        tables={"scores": scores},
        figures=[_figure()],
    )


def _compared(scores: pd.DataFrame, score: str, rows: tuple[TableRow, ...]) -> Iterator[Comparison]:
    for row in rows:
        steps, baseline = ", ".join(row.steps), ", ".join(row.baseline)
        chosen = scores[(scores["score"] == score) & (scores["steps"] == steps) & (scores["baseline"] == baseline)]
        for name, published in zip(FILTERS, row.published, strict=False):
            quantity = steps.replace("filter", name) + f"; against {baseline or 'the readings'}" * (score == "ter")
            alone = row.steps == (*row.baseline, "reconcile")
            yield Comparison(
                quantity[0].upper() + quantity[1:],
                published,
                mean(chosen["value"][chosen["filter"] == name]),
                tolerance=0.03 if score == "ter" else published / 4,
                untestable="The filter was tuned to this figure." * (score == "ter" and row.steps == FILTERED),
                expected=(RECOMPUTED_TER if score == "ter" else RECOMPUTED_VARIANCE) if alone else None,
                reason=row.reason,
                group="Table 6.5: TER" if score == "ter" else "Table 6.6: the variance of S1",
            )


def _record(run: int) -> list[dict[str, object]]:
    true, rows = flows(network("recycle-network")).to_numpy(), []
    for place, name in enumerate(FILTERS):
        for score, row in [*(("ter", each) for each in TER), *(("variance", each) for each in VARIANCE)]:
            if place < len(row.published):
                after, before = (_after(run, name, steps) for steps in (row.steps, row.baseline))
                after, before = after[len(after) // 10 :], before[len(before) // 10 :]
                value = after[:, 0].var()
                if score == "ter":
                    value = _scores.ter(before[:, None], after[:, None], true, RELATIVE_SIGMA * true).mean()
                labels = {"run": run + 1, "score": score, "filter": name, "steps": ", ".join(row.steps)}
                rows.append(labels | {"baseline": ", ".join(row.baseline), "value": value})
    _after.cache_clear()
    return rows


@cache
def _after(run: int, name: str, steps: tuple[str, ...]) -> Array:
    """One record's rows after these steps, with this filter."""
    if not steps:
        true = flows(network("recycle-network")).to_numpy()
        return true * (1 + RELATIVE_SIGMA * np.random.default_rng([0, run]).standard_normal((POINTS, len(true))))
    values = _after(run, name, steps[:-1])
    if steps[-1] == "mean":
        return values.reshape(-1, BLOCK, values.shape[1]).mean(axis=1)
    if steps[-1] == "filter":
        return _filtered(_settings(name), values).readings
    case = network("recycle-network").case.replace({"reconcile.estimator": "wls"})
    return reconcile(case, pd.DataFrame(values, columns=list(case.tags))).reconciled.to_numpy()


def _filtered(settings: Prefilter, values: Array) -> Samples:
    samples = Samples(np.arange(len(values), dtype=float), values, np.ones(values.shape))
    return Filter(settings, np.zeros(values.shape[1], bool))(samples)


@cache
def _settings(name: str) -> Prefilter:
    """The shortest window whose filtered sigma is as small as the published TER implies."""
    method, ter = FILTERS[name]
    choices = [Prefilter.parse({"method": method, "window": window}) for window in range(4, 250)]
    blank = np.zeros((2500, 1))
    return choices[bisect_left(choices, True, key=lambda each: _filtered(each, blank).sigmas[-1, 0] <= 1 - ter + 1e-9)]


def _figure() -> Figure:
    columns = {"read": _after(0, "FIR", RAW)} | {name: _after(0, name, FILTERED) for name in FILTERS}
    columns[f"mean of {BLOCK}"] = _after(0, "FIR", MEANS).repeat(BLOCK, axis=0)
    data = pd.DataFrame({name: each[1000:1500, 0] for name, each in columns.items()}).rename_axis("row")
    data[TRUTH] = flows(network("recycle-network")).iloc[0]
    _after.cache_clear()
    caption = "S1, over 500 rows. In the source, all three filters leave about a fifth of the noise."
    return Figure("6-2", "Figure 6.2: the noise after each filter", caption, data, series(data, "S1", {"read": GREY}))
