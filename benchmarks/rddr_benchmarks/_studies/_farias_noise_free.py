"""The parts of Farias (2009) on the recycle network that need no random numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rddr._case._case import Case
from rddr._contracts._model import Array, Mask
from rddr._reconcile._batch import examine, reconcile
from rddr._reconcile._result import Result
from rddr_benchmarks import _scores
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._runner import Candidate
from rddr_benchmarks._studies import _farias_tables as tables
from rddr_benchmarks._studies._farias import CONTAMINATED_NORMAL, RELATIVE_SIGMA, biases, flows, scenario

COUNTS = (1, 2, 3)
ESTIMATORS: dict[str, dict[str, Any]] = {  # Table 5.3
    "wls": {"estimator": "wls"},
    "contaminated-normal": CONTAMINATED_NORMAL,
    "cauchy": {"estimator": "cauchy", "constants": {"c": 2.4}},
    "fair": {"estimator": "fair", "constants": {"c": 1.4}},
}
_ONE_MINIMUM = "The loss is convex over these errors, so it has one minimum, and the published figure is not at it."
_SEVERAL_MINIMA = (
    "This loss can have several minima, and the source gives no starting point. rddr starts from many fits and keeps "
    "the lowest, which need not be the nearest to the truth."
)


def every_set(streams: int) -> Mask:
    """A row for each set of one, two or three meters."""
    sets = (each for count in COUNTS for each in combinations(range(streams), count))
    return np.array([np.isin(range(streams), each) for each in sets])


def strategy_scores(task: tuple[SimulatedPlant, Candidate]) -> dict[int, dict[str, float]]:
    """By the number of biases, which are of 10, 20 and 30 sigmas in the order of the streams."""
    plant, method = task
    faulty, closure = every_set(len(plant.case.tags)), plant.truth(scenario()).closure
    assert closure
    result, ter = _biased(plant, method, 10.0 * faulty * faulty.cumsum(axis=1))
    flagged, true, solved = _flagged(result)[:, None], faulty[:, None], _solved(result)[:, None]
    scores = _scores.detection(flagged, true, solved) | {"ter": ter}
    scores["opf_equivalent"] = _scores.opf_equivalent(flagged, true, solved, closure.signatures[:, : faulty.shape[1]])
    return {
        count: {name: float(each[faulty.sum(axis=1) == count].mean()) for name, each in scores.items()}
        for count in COUNTS
    }


def sweep(task: tuple[SimulatedPlant, str]) -> list[Comparison]:
    """One estimator's TER with equal biases on every set of meters."""
    plant, name = task
    faulty, sizes = every_set(len(plant.case.tags)), tables.SWEEP_SIZES
    ter = _biased(plant, Candidate(name, ESTIMATORS[name]), np.vstack([size * faulty for size in sizes]))[1]
    recomputed = tables.SWEEP_RECOMPUTED.get(name)
    return [
        Comparison(
            f"{biases(count)} of {size} sigma{'s' * (size > 1)}",
            tables.SWEEP[name][count][place],
            float(ter.reshape(len(sizes), -1)[place, faulty.sum(axis=1) == count].mean()),
            tolerance=0.01 if recomputed else 0.025,
            expected=recomputed[count][place] if recomputed else None,
            reason=_ONE_MINIMUM if recomputed or size == 1 else _SEVERAL_MINIMA,
            group=f"Tables 6.22 to 6.24: TER of {name} without noise",
        )
        for count in COUNTS
        for place, size in enumerate(sizes)
    ]


def indices(plant: SimulatedPlant) -> Iterator[Comparison]:
    table = examine(plant.case)[1].table
    for key, published in (("adjustability", tables.ADJUSTABILITY), ("detectability", tables.DETECTABILITY)):
        yield from _by_stream(plant.case, key, published, [row[key] for row in table], 0.01, "Table 5.1: the meters")


def worked_example(plant: SimulatedPlant) -> Iterator[Comparison]:
    case, group = plant.case, "Table 4.1: the worked example, with biases on S2 and S5"

    def solve(changes: Mapping[str, Any]) -> Result:
        return reconcile(
            Candidate("", changes).apply(case), pd.DataFrame([tables.WORKED_EXAMPLE], columns=[*case.tags])
        )

    def blamed(result: Result) -> str:
        return ", ".join(result.flags.columns[_flagged(result)[0]])

    plain, robust = solve({"estimator": "wls"}), solve({"detector": "imtr1"})
    reason = "The text names S5 and S6, but its estimates are those without S6 alone. The next pass takes S3."
    yield Comparison("IMT flags", "S5, S6", blamed(solve({"detector": "imt"})), reason=reason, group=group)
    yield Comparison("IMTr1 flags", "S2, S5", blamed(robust), group=group)
    tests = plain.summary["details"]["last_row"]["tests"]
    for title, published, ours, tolerance in (
        ("adjustment", tables.ADJUSTMENTS, plain.readings - plain.reconciled, 0.01),
        ("measurement test", tables.MEASUREMENT_TEST, pd.DataFrame([tests["measurement"]["statistics"]]), 0.01),
        ("after one pass of IMT", tables.IMT_ESTIMATES, solve({"detector": "imt", "max_errors": 1}).reconciled, 1e-4),
        ("after IMTr1", tables.IMTR1_ESTIMATES, robust.reconciled, 1e-4),
    ):
        yield from _by_stream(case, title, published, ours.iloc[0], tolerance, group)


def _by_stream(
    case: Case, title: str, published: Sequence[float], ours: Sequence[float], tolerance: float, group: str
) -> Iterator[Comparison]:
    for stream, theirs, found in zip(case.tags, published, ours, strict=True):
        yield Comparison(f"{stream}, {title}", theirs, found, tolerance=tolerance, group=group)


def _biased(plant: SimulatedPlant, method: Candidate, offsets: Array) -> tuple[Result, Array]:
    """The result for readings that are off by these many sigmas, and each row's TER."""
    truth = flows(plant).to_numpy()
    sigmas = RELATIVE_SIGMA * truth
    readings = truth + sigmas * offsets
    result = reconcile(method.apply(plant.case), pd.DataFrame(readings, columns=list(plant.case.tags)))
    estimates = result.reconciled.to_numpy()
    # Leaving out the unobservable streams could leave out every error that the row has.
    estimates = np.where(np.isnan(estimates) & _solved(result)[:, None], readings, estimates)
    return result, _scores.ter(readings[:, None], estimates[:, None], truth, sigmas)


def _flagged(result: Result) -> Mask:
    return ~result.flags.isin(["ok", "missing"]).to_numpy()


def _solved(result: Result) -> Mask:
    return (result.samples["status"] == "ok").to_numpy()
