"""The paper's least-squares problem on the simulated membrane unit, against its counts and against theory."""

from collections.abc import Iterator
from time import process_time
from typing import Any

import numpy as np
from scipy.special import chdtri

from rddr import Result, reconcile
from rddr._case._setup import build_model
from rddr._estimation.steady.moving._charts import BIAS_LIMIT, bias_index
from rddr_benchmarks._comparison import Comparison
from rddr_benchmarks._membrane_plant import bias, mass_balance_case, nominal, read, total_error_reduction

SAMPLES = 3457
"""Twelve days, as in the paper."""


def indices(result: Result) -> dict[str, float]:
    """Each tag's bias index over a whole record."""
    values = bias_index((result.readings - result.reconciled).to_numpy())
    return dict(zip(result.readings.columns, values.tolist(), strict=True))


def checks() -> Iterator[Comparison]:
    """At the nominal state, with the true sigmas."""
    case, truth = mass_balance_case(estimator="wls"), nominal(SAMPLES)
    readings = read(truth, 0)[0]
    began = process_time()
    result = reconcile(case, readings)
    milliseconds = 1e3 * (process_time() - began) / SAMPLES
    model: Any = build_model(case)
    chi2, index = result.samples["chi2"], indices(result).values()

    for quantity, published, counted in (
        ("Measured variables", 41, len(case.tags)),
        ("Unmeasured variables that are observable", 1, int(result.unmeasured.notna().all().sum()) // 2),
        ("Constraints", 16, len(model.labels)),
        ("Degrees of redundancy", 15, int(result.samples["dof"].min())),
    ):
        yield Comparison(quantity, published, counted, group="The problem")
    yield Comparison(
        "Time for a sample, ms",
        1.7,
        milliseconds,
        untestable="Ours is over a whole record, and on another machine.",
        group="The problem",
    )
    for quantity, ours, expected, tolerance, note in (
        ("Mean of twice the objective", chi2.mean(), 15, 0.3, "The mean of chi-square."),
        ("Samples over the 95 % limit, %", 100 * (chi2 > chdtri(15, 0.05)).mean(), 5, 1.2, ""),
        ("Total error reduction", total_error_reduction(result, truth), 1 - (26 / 41) ** 0.5, 0.01, "1 - √(26/41)."),
        ("Scatter of P, kNm3/h", result.unmeasured["P"].std(), 1.0, 0.05, "By propagating the sigmas."),
        ("Scatter of raw F - R, kNm3/h", (readings["F"] - readings["R"]).std(), np.hypot(4, 2.6), 0.2, ""),
        ("Lowest bias index", min(index), 1.14, 0.11, "It tends to 1.14 for Normal errors."),
        ("Highest bias index", max(index), 1.14, 0.11, ""),
    ):
        yield Comparison(quantity, None, ours, expected=expected, tolerance=tolerance, note=note, group="Noise alone")
    for tag, size, note in (
        ("F", 5, ""),
        ("yF_N2", 8, "One balance checks all three, so the paper's two N2 biases could be one fault."),
        ("R_A", 10, "The trains share their only balance, and cannot be told apart."),
    ):
        found = indices(reconcile(case, read(truth[:600], 0, [bias(tag, 1, 600, size)])[0]))
        flagged = ", ".join(f"{name} {value:.1f}" for name, value in found.items() if value > BIAS_LIMIT)
        yield Comparison(f"Indices over 3 with {size} sigma on {tag}", None, flagged, note=note, group="One bias")
