"""Câmara (2018), chapter 4: a soft sensor that corrects a fermenter's rates as the batch runs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from rddr._base._errors import SimulationError
from rddr._base._wording import count
from rddr._case._case import load_case
from rddr._contracts._model import Array
from rddr._data import read_record
from rddr._output._figures import GREY
from rddr._output._page import Section, Table
from rddr._reconcile._batch import reconcile
from rddr_benchmarks._charts import TRUTH, series
from rddr_benchmarks._comparison import Comparison, above, below
from rddr_benchmarks._methods._state_space import StateSpace
from rddr_benchmarks._statistics import mean
from rddr_benchmarks._studies import _fermenter as plant
from rddr_benchmarks._study import Figure, StudyFindings, Work


class Tuning(NamedTuple):
    """One row of Table 4.6. `band` is the per cent by which a factor may move in 5 minutes."""

    hours: int
    factors: str
    band: int

    def __str__(self) -> str:
        return f"{self.hours} h, {self.factors}, {self.band} %"


FACTORS = ("F1", "F1 F2 F4", "H3 F1 F2 F4")
GRID = [Tuning(*each) for each in product((1, 3, 5), FACTORS, (1, 5, 10)) if each != (1, "F1", 10)]
SSE = (
    *(47.3026, 50.1551, 42.9858, 130.7913, 117.669, 45.8501, 150.3028, 114.1601),
    *(36.6597, 39.4607, 35.1565, 38.2665, 42.8333, 44.5507, 35.7942, 70.6986, 58.122),
    *(33.2743, 33.7425, 33.6353, 33.5158, 34.035, 28.9275, 38.0356, 80.8291, 48.5237),
)
"""Table 4.6, in the order of `GRID`."""
SELECTED = Tuning(5, FACTORS[1], 1)
FIXED, OURS = "the fixed model", "rddr's default"
TRUE_FACTOR, ROWS_AN_HOUR = 0.7, 2
VARIABLES = {tag: name for tag, (name, _) in (plant.FAST | plant.LABORATORY).items()}

_OTHER = "The plant's batches are confidential. Ours are simulated, with other fast sensors and another mismatch."
_METHOD = (
    "The simulated batch is that of the example fermenter: 55 hours, whose fermentation runs 30 % slower than the "
    "model's. Carbon dioxide stands in for the thesis's fast sensors, and seven samples go to the laboratory. A result "
    "is filed under the time of its sample.",
    "The thesis's method fits factors that are constant over a window, from a fixed state at its start, each within a "
    "band around its last value. It starts once the window is full. Bounded least squares takes the place of its "
    "swarm. To save time the rows are 30 minutes apart, not 5, and a band is compounded over those six steps.",
    "SSE is the thesis's: of the estimates against the laboratory's results, in kg/m³. It rewards following their "
    "noise. The errors of ethanol and glucose are root mean squares against the truth, which a plant cannot give.",
)


def study(work: Work) -> StudyFindings:
    """Câmara (2018): the window, the factors and the band of a fermenter's soft sensor, on a simulated batch."""
    runs, grid = work.runs or 3, [SELECTED, SELECTED._replace(hours=1)] if work.quick else GRID
    tasks = list(product(range(runs), [FIXED, OURS, *grid]))
    found = dict(zip(tasks, work.map(_replay, tasks, "Replaying"), strict=True))
    scores = pd.DataFrame({"run": run + 1, "method": str(way)} | _scores(run, found[run, way]) for run, way in tasks)
    means = scores.drop(columns="run").groupby("method", sort=False).mean()
    header = ["Method", "SSE", "Error of ethanol", "Error of glucose", "Failed rows"]
    ethanol = means["ethanol"]
    failed = int(scores["failed_rows"].sum())
    return StudyFindings(
        "A soft sensor for a fermenter",
        "Câmara (2018), chapter 4; simulated readings",
        [
            *_gains(scores),
            *([] if work.quick else _pattern(scores)),
            *_table(scores, grid),
            *[Comparison("Rows that failed", None, np.nan, reason=f"{failed:,}: see scores.csv.")] * bool(failed),
        ],
        summary=[
            f"{_OTHER} So only the thesis's conclusions can be compared, on {count(runs, 'record')}.",
            f"The error of ethanol is {ethanol[FIXED]:.2f} kg/m³ with the fixed model, {ethanol[str(SELECTED)]:.2f} "
            f"with the thesis's chosen tuning, and {ethanol[OURS]:.2f} with rddr's default.",
        ],
        method=_METHOD,
        tables={"scores": scores},
        figures=list(_figures({way: found[0, way] for way in (FIXED, SELECTED, OURS)})),
        sections=[Section("Every tuning", [Table(header, means.reset_index().to_numpy().tolist()).trimmed()])],
    )


def identify(readings: pd.DataFrame, tuning: Tuning) -> pd.DataFrame:
    """The thesis's equations 4.28 to 4.31: for each row, the tags and the factors. The index is in hours."""
    case, names = load_case("fermenter"), [f"alpha_{each}" for each in tuning.factors.split()]
    equations = [each.replace("H3 = ", "H3 = alpha_H3*") for each in case.model["equations"]]
    changes = {"model.equations": equations, "model.parameters.alpha_H3": 1, "reconcile.estimate": names}
    space, sigmas = StateSpace(case.replace(changes)), np.array([tag.sigma for tag in case.tags.values()])
    values, steps, length = readings.to_numpy(), np.diff(readings.index), tuning.hours * ROWS_AN_HOUR
    free, reach = [space.names.index(name) for name in names], 1 + tuning.band / 100

    def course(start: Array, first: int, last: int, factors: tuple[float, ...]) -> tuple[list[Array], Array, Array]:
        """The states from row `first` to row `last`, and the residuals with their jacobian by the factors."""
        states, by_factors, parts = [start.copy()], np.eye(len(start))[:, free], []
        states[0][free] = factors
        for row in range(first, last + 1):
            if row > first:
                state, transition = space.predict(states[-1], steps[row - 1])
                states.append(state)
                by_factors = transition @ by_factors
            (tags, jacobian), read = space.measure(states[-1]), np.isfinite(values[row])
            parts.append((np.column_stack((tags - values[row], jacobian @ by_factors)) / sigmas[:, None])[read])
        stacked = np.vstack(parts)
        return states, stacked[:, 0], stacked[:, 1:]

    start, factors, rows = space.start(values[0], sigmas)[0], np.ones(len(free)), []
    for last in range(len(values)):
        window = lru_cache(1)(partial(course, start, max(last - length, 0), last))
        if last >= length:
            band = np.array([2 - reach, reach]) ** (12 // ROWS_AN_HOUR)
            fit = partial(least_squares, bounds=np.outer(band, factors), method="dogbox", ftol=1e-4, xtol=1e-4)
            factors = fit(lambda x, at=window: at(tuple(x))[1], factors, lambda x, at=window: at(tuple(x))[2]).x
        states = window(tuple(factors))[0]
        start = states[last >= length]
        rows.append([*space.measure(states[-1])[0], *factors])
    return pd.DataFrame(rows, readings.index, [*case.tags, *names])


@cache
def _truth(factor: float = TRUE_FACTOR) -> pd.DataFrame:
    table = plant.truth(factor, ROWS_AN_HOUR)
    return pd.DataFrame({tag: table[name] for tag, name in VARIABLES.items()}).rename_axis("hours")


def _record(run: int) -> pd.DataFrame:
    return plant.record(plant.truth(TRUE_FACTOR, ROWS_AN_HOUR), run)


@cache
def _readings(run: int) -> pd.DataFrame:
    """As rddr reads them, with each laboratory result at the time of its sample."""
    return read_record(load_case("fermenter"), _record(run)).readings.set_axis(_truth().index)


def _replay(task: tuple[int, Tuning | str]) -> pd.DataFrame:
    run, way = task
    if isinstance(way, Tuning):
        try:
            return identify(_readings(run), way)
        except SimulationError:
            return _truth() * np.nan
    if way == FIXED:
        return _truth(1.0)
    case, steps = load_case("fermenter"), 12 // ROWS_AN_HOUR
    # The example's limits and noise are for rows 5 minutes apart.
    changes: dict[str, object] = {}
    for name in case.reconcile.estimate:
        changes[f"variables.{name}.max_change"] = f"{100 * (1.01**steps - 1):.2f}%"
        changes[f"variables.{name}.noise"] = (case.variables[name].noise or 0) * steps**0.5
    result = reconcile(case.replace(changes), _record(run))
    return result.reconciled.join(result.unmeasured["alpha_F1"]).set_axis(_truth().index)


def _scores(run: int, estimates: pd.DataFrame) -> dict[str, float]:
    laboratory, errors = list(plant.LABORATORY), ((estimates - _truth()) ** 2).mean() ** 0.5
    squares = ((estimates - _readings(run))[laboratory] ** 2).sum(min_count=1).sum(min_count=1)
    failed = int(estimates["LAB_ETHANOL"].isna().sum())
    return {"sse": squares, "ethanol": errors["LAB_ETHANOL"], "glucose": errors["LAB_GLUCOSE"], "failed_rows": failed}


def _gains(scores: pd.DataFrame) -> Iterator[Comparison]:
    for name in ("ethanol", "glucose"):
        errors = scores.pivot(index="run", columns="method", values=name)
        yield Comparison(
            f"Error of {name} with the chosen tuning, over that of the fixed model",
            "much lower",
            mean(errors[str(SELECTED)] / errors[FIXED]),
            holds_within=below(1),
            direction_only=True,
            reason=_OTHER,
            group="Figure 4.7: a batch that the model was not fitted to",
        )


def _pattern(scores: pd.DataFrame) -> Iterator[Comparison]:
    ours = scores.pivot(index="run", columns="method", values="sse")[[*map(str, GRID)]].to_numpy()
    theirs, (hours, factors, band) = np.array([SSE]), map(np.array, zip(*GRID, strict=True))
    for quantity, over, under in (
        ("a window of 1 h over that with 5 h", hours == 1, hours == 5),
        ("four factors over that with one", factors == FACTORS[2], factors == FACTORS[0]),
        ("a band of 10 % over that with 1 %", band == 10, band == 1),
    ):
        # A few tunings lose the batch altogether, and would decide a mean.
        published, found = (np.median(each[:, over], 1) / np.median(each[:, under], 1) for each in (theirs, ours))
        yield Comparison(
            f"Median SSE with {quantity}",
            float(published[0]),
            mean(found),
            holds_within=above(1) if published[0] > 1 else below(1),
            direction_only=True,
            reason=_OTHER,
            group="Table 4.6: the pattern",
        )


def _table(scores: pd.DataFrame, grid: list[Tuning]) -> Iterator[Comparison]:
    for tuning in grid:
        ours = mean(scores["sse"][scores["method"] == str(tuning)])
        yield Comparison(str(tuning), SSE[GRID.index(tuning)], ours, untestable=_OTHER, group="Table 4.6: SSE")


def _figures(found: dict[Tuning | str, pd.DataFrame]) -> Iterator[Figure]:
    named = {"the thesis's method" if way == SELECTED else str(way): each for way, each in found.items()}
    caption = "In the thesis the corrected model follows the laboratory's results, which the fixed one misses."
    for name, tag in (("ethanol", "LAB_ETHANOL"), ("glucose", "LAB_GLUCOSE")):
        columns = {way: each[tag] for way, each in named.items()} | {TRUTH: _truth()[tag], "read": _readings(0)[tag]}
        data = pd.DataFrame(columns)
        plot = series(data, f"{name.capitalize()}, kg/m³", {"read": GREY})
        yield Figure(f"4-7-{name}", f"Figure 4.7: {name}", caption * (name == "ethanol"), data, plot)
    data = found[SELECTED].filter(like="alpha").assign(**{f"alpha_F1, {OURS}": found[OURS]["alpha_F1"]})
    data[TRUTH] = TRUE_FACTOR
    caption = (
        "The thesis's factors stay between 0.35 and 2.41, and jump when a laboratory result arrives. The dashed line "
        "is the true alpha_F1; the other two are truly 1."
    )
    yield Figure("4-6", "Figure 4.6: the factors on the rates", caption, data, series(data, "Factor"))
