"""Freitas (2009): the statistics that decide whether a soft sensor needs refitting."""

from typing import Any

import numpy as np
import pandas as pd

from rddr import load_case
from rddr._base._wording import percent
from rddr._output._page import Section, Table
from rddr._tools.audit._advice import ACTIONS
from rddr._tools.audit._audit import Audit, audit
from rddr._tools.audit._statistics import count_test
from rddr._tools.profile._statistics import conformity
from rddr_benchmarks._comparison import Comparison, above
from rddr_benchmarks._statistics import mean
from rddr_benchmarks._studies import _diesel as diesel
from rddr_benchmarks._study import StudyFindings, Work

SCENARIOS: dict[diesel.Scenario, tuple[str, str]] = {
    "healthy": ("A healthy sensor", "keep"),
    "outlier": ("One outlier of -4.614 K", "keep"),
    "offset": ("An offset of two laboratory sigmas", "correct the bias"),
    "drift": ("A drift to five laboratory sigmas", "correct the bias"),
    "slope": ("A wrong slope that doubles the residual's deviation", "refit"),
}
# The refit: the covariance of table 4.12, the deviations of table 4.11, and table 4.13 above its diagonal.
COVARIANCE = [
    [0.00181, -0.247, -0.00234, 1.18, 0.000297],
    [-0.247, 468.0, 0.458, 229.0, -0.00255],
    [-0.00234, 0.458, 0.0112, -4.23, -0.000969],
    [1.18, 229.0, -4.23, 2120.0, 0.433],
    [0.000297, -0.00255, -0.000969, 0.433, 0.00476],
]
DEVIATIONS = [0.0425, 21.6, 0.106, 46.0, 0.069]
CORRELATIONS = [-0.268, -0.52, 0.603, 0.101, 0.2, 0.23, -0.00171, -0.868, -0.133, 0.136]
_STAND_IN = "The plant's records are not published, and ours are simulated."


def study(work: Work) -> StudyFindings:
    """Auditing a diesel soft sensor (Freitas, 2009), on simulated records."""
    runs = work.runs or 100
    records = pd.DataFrame(work.map(trial, [(name, seed) for name in SCENARIOS for seed in range(runs)], "Auditing"))
    counts = pd.crosstab(records["scenario"], records["advice"]).reindex(SCENARIOS, columns=ACTIONS, fill_value=0)
    right = [
        Comparison(
            f'{text}: share of "{due}"', None, counts.loc[name, due] / runs, group="Advice, on simulated records"
        )
        for name, (text, due) in SCENARIOS.items()
    ]
    worst = min(float(each.value) for each in right)
    rows = [[text, *counts.loc[name].tolist()] for name, (text, _) in SCENARIOS.items()]
    return StudyFindings(
        "Monitoring an inferential model",
        "Freitas (2009)",
        [*_arithmetic(), *_model(), *_stand_in(records[records["scenario"] == "healthy"]), *right],
        summary=[
            "The plant's records are not published. What follows from printed figures is recomputed, and the rest is "
            "tried on simulated records.",
            f"The lowest share of records with the right advice, in any scenario, is {percent(worst)}.",
        ],
        method=[
            f"Each scenario has {runs} seeded records of 150 laboratory results, and each goes through rddr audit with "
            "the diesel-t85 case. The inputs have the thesis's means, deviations, correlations and noise, and move as "
            "a first-order autoregressive process whose correlation halves in 50 minutes.",
            "The true T85 is the printed model at the true inputs, plus the scenario's fault. The laboratory samples "
            "every 12 hours, adds noise of variance 0.136 K², and reports 3 hours later.",
            "The thesis gives its number of residuals in five ways. Only 150 yields its two probabilities, and only "
            "with the exponents of its equation 3.54 exchanged.",
        ],
        tables={"records": records},
        sections=[Section("Advice by scenario", [Table(["Scenario", *ACTIONS], rows)])],
    )


def trial(task: tuple[diesel.Scenario, int]) -> dict[str, Any]:
    """Audit one simulated record."""
    scenario, seed = task
    found = _audit(diesel.record(seed, scenario))
    output = found.outputs[0]
    errors = output.policies.set_index("policy")["rms"]
    return {
        "scenario": scenario,
        "seed": seed,
        "advice": found.action,
        "prediction_deviation": output.results["prediction"].std(),
        "residual_deviation": output.results["residual"].std(),
        "gross_errors": output.count.found,
        "dominant": " ".join(output.sources["source"][output.sources["index"] > 0]),
        **{f"rms_{policy}": error for policy, error in errors.items()},
    }


def _audit(record: pd.DataFrame) -> Audit:
    return audit(load_case("diesel-t85", {"audit": {}}), record)


def _arithmetic() -> list[Comparison]:
    one, two = (count_test(found, 150, 0.05) for found in (1, 2))
    deviations = np.sqrt(np.diag(COVARIANCE))
    correlations = (COVARIANCE / np.outer(deviations, deviations))[np.triu_indices(5, 1)]
    counted, refit = "Gross errors among 150 results (tables 4.9 and 4.16)", "The refit (tables 4.11 to 4.13)"
    rounding = "The printed tables against each other; 0 but for rounding."
    return [
        Comparison("Probability of at most 1", 0.00405, one.probability, tolerance=5e-6, group=counted),
        Comparison("Probability of at most 2", 0.0182, two.probability, tolerance=5e-5, group=counted),
        Comparison(
            "Most that chance gives",
            8,
            one.most,
            reason=f"The printed figure is the expected number, {one.expected:g}, rounded up.",
            group=counted,
        ),
        Comparison(
            "Greatest mismatch of the correlations",
            0,
            float(np.abs(correlations - CORRELATIONS).max()),
            tolerance=0.002,
            note=rounding,
            group=refit,
        ),
        Comparison(
            "Greatest relative mismatch of the deviations",
            0,
            float(np.abs(deviations / DEVIATIONS - 1).max()),
            tolerance=0.005,
            note=rounding,
            group=refit,
        ),
    ]


def _model() -> list[Comparison]:
    record = diesel.record(0)
    slopes = _audit(record).comparison.slopes[:, 0, len(diesel.INPUTS) :]
    record[diesel.INPUTS] = diesel.MEANS
    group = "The printed model"
    return [
        Comparison(
            "T85 at the mean inputs (degC)",
            400.023,
            float(_audit(record).comparison.predictions[0, 0]),
            tolerance=0.01,
            expected=389.7075,
            reason="The printed model has 4 inputs. The one that was run had more, and is not given.",
            group=group,
        ),
        Comparison(
            "Parameters that data can determine",
            5,
            int(np.linalg.matrix_rank(slopes / np.linalg.norm(slopes, axis=0), 1e-9)),
            expected=4,
            reason="Raising b_d and b_RAT together is the same as raising b.",
            group=group,
        ),
    ]


def _stand_in(healthy: pd.DataFrame) -> list[Comparison]:
    random = np.random.default_rng(0)
    readings = random.normal(diesel.true_inputs(random, 4032, hours=5 / 60), np.sqrt(diesel.NOISE_VARIANCES))
    steady = float(np.mean([conformity(column, 13)[0] for column in readings.T]))
    doubling = mean((healthy["rms_always"] / healthy["rms_never"]) ** 2)
    alone = mean(healthy["dominant"] == diesel.LABORATORY)
    group = "A healthy sensor, simulated"
    return [
        Comparison(
            "Deviation of the residual (K)",
            0.426,
            mean(healthy["residual_deviation"]),
            tolerance=0.005,
            expected=diesel.RESIDUAL_SIGMA,
            reason=f"{_STAND_IN} The printed figure includes an outlier.",
            group=group,
        ),
        Comparison(
            "Deviation of the prediction (K)",
            0.742,
            mean(healthy["prediction_deviation"]),
            tolerance=0.005,
            reason="The printed model is not the one that was run.",
            group=group,
        ),
        Comparison(
            "Share in which only T85's own error dominates", "it does", alone, holds_within=above(0.5), group=group
        ),
        Comparison(
            "Residual variance with a bias update at every result, over that with none",
            "it adds noise",
            doubling,
            holds_within=above(1),
            direction_only=True,
            tolerance=0.05,
            expected=2,
            group=group,
        ),
        Comparison(
            "Conformity of the inputs' hourly means",
            "0.05 to 0.14: not steady",
            steady,
            untestable="It measures how the plant moved, and how fast the simulated inputs move is our choice. Steady "
            "noise gives 0.99.",
            group=group,
        ),
    ]
