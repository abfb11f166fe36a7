"""The two networks of Farias (2009), the strategies compared on them, and their scores beside the published ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from rddr._case._case import load_case
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._runner import Candidate
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._statistics import Mean, mean, paired, per_run
from rddr_benchmarks._studies._assumptions import CLASSICAL
from rddr_benchmarks._studies._farias_tables import NODAL_ALPHA, Scores

RELATIVE_SIGMA = 0.025
FALSE_ALARMS = 0.1
"""The AVTI on pure noise at which strategies are compared."""
CONTAMINATED_NORMAL = {"estimator": "contaminated-normal", "constants": {"p": 0.235, "b": 10}}
NAMES = {"op": "OP", "avti": "AVTI", "opf": "OPF", "ter": "TER"}
"""In the order of `Scores`."""

Reason = Callable[[str, int, str, float], str]
"""Why ours differs, given the method, the number of biases, the score and its published value."""


def network(example: str, classical: bool = True) -> SimulatedPlant:
    """An example with no detector, at its published flows. Its sigmas are a fixed share of those.

    Unless `classical` is false, it has the source's assumptions in place of rddr's defaults.
    """
    keys = {"detector": "none"} | (CLASSICAL if classical else {})
    case = load_case(example, {f"reconcile.{key}": value for key, value in keys.items()})
    flows = {name: float(tag.sigma or 0) / RELATIVE_SIGMA for name, tag in case.tags.items()}
    return SimulatedPlant(example, case, pd.DataFrame([flows]))


def flows(plant: SimulatedPlant) -> pd.Series:
    assert isinstance(plant.inputs, pd.DataFrame)
    return plant.inputs.iloc[0]


def strategy(plant: SimulatedPlant, name: str, alpha: float) -> Candidate:
    """A strategy by its name in the source."""
    changes: dict[str, Any] = {"detector": name.lower(), "alpha": alpha}
    if name == "MIMT":
        # The source takes a meter's full scale to be four times its flow.
        changes |= {f"variables.{stream}": {"min": 0, "max": 4 * flow} for stream, flow in flows(plant).items()}
    elif name == "MT-NT":
        changes["nodal_alpha"] = NODAL_ALPHA
    elif name == "CN":
        changes |= {"detector": "cutoff"} | CONTAMINATED_NORMAL
    return Candidate(name, changes)


def biases(count: int) -> str:
    """The name of a scenario."""
    return {0: "no bias", 1: "1 bias"}.get(count, f"{count} biases")


def scenario(count: int = 0, size: tuple[float, float] | None = None, **keys: Any) -> Scenario:
    """Noise, and this many biases of a size in this range."""
    return Scenario.parse(keys | ({"biases": {"count": count, "size": size}} if count else {}))


def means(runs: pd.DataFrame, name: str) -> dict[str, dict[str, Mean]]:
    """By method and score."""
    return {
        method: {score: mean(per_run(each, score)) for score in (*NAMES, "opf_equivalent")}
        for method, each in runs[runs["scenario"] == name].groupby("method", sort=False)
    }


def lead(runs: pd.DataFrame, name: str, first: str, second: str) -> Mean:
    """The OP of one method less that of another, on the same readings."""
    cell = runs[runs["scenario"] == name]
    return paired(*(per_run(cell[cell["method"] == method], "op") for method in (first, second)))[0]


def published_lead(published: Scores, count: int, first: str, second: str) -> float:
    return float(published[first][count][0] or 0) - float(published[second][count][0] or 0)


def side_by_side(
    ours: Mapping[str, Mapping[str, Mean | float]],
    count: int,
    published: Scores,
    recomputed: Scores,
    *,
    tolerance: Callable[[str, str], float],
    reason: Reason,
    group: str,
) -> Iterator[Comparison]:
    """Each score that has a published or a recomputed figure. `tolerance` takes the method and the score."""
    for method, scores in ours.items():
        theirs, expected = (
            dict(zip(NAMES, each.get(method, {}).get(count, ()), strict=False)) for each in (published, recomputed)
        )
        for score, title in NAMES.items():
            if (figure := theirs.get(score)) is None and expected.get(score) is None:
                continue
            found = Comparison(
                f"{method}, {title}",
                figure,
                scores[score],
                tolerance=tolerance(method, score),
                expected=expected.get(score),
                reason="" if figure is None else reason(method, count, score, figure),
                group=group,
            )
            if score == "opf" and count > 1:
                credited = replace(found, ours=scores["opf_equivalent"]).value
                found = replace(found, quantity=f"{found.quantity} ({credited:.3f} with equivalent sets)")
            yield found
