"""The fourth study of de Menezes (2021), published as de Menezes et al. (2020), on a simulated unit."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from rddr import load_case, reconcile
from rddr._case._case import HALF_WIDTH
from rddr._estimation.steady.moving._charts import BIAS_LIMIT
from rddr._output._page import Number, Section, Table, Text
from rddr._tools.simulate._faults import Fault
from rddr_benchmarks import _membrane_plant as plant
from rddr_benchmarks._comparison import Comparison, below
from rddr_benchmarks._statistics import mean
from rddr_benchmarks._studies._assumptions import CLASSICAL
from rddr_benchmarks._studies._membrane_checks import checks, indices
from rddr_benchmarks._study import StudyFindings, Work

WLS, PAPER, COMPENSATED, ROBUST = "least squares", "paper", "paper, compensated", "robust default"
MOVING = {"variances": True, "median_rule": ["y*"]}
METHODS: dict[str, dict[str, Any]] = {
    WLS: CLASSICAL | {"estimator": "wls"},
    PAPER: CLASSICAL | {"estimator": "wls", "moving": MOVING},
    COMPENSATED: CLASSICAL | {"estimator": "wls", "moving": MOVING | {"bias_compensation": True}},
    ROBUST: {},
}
CLEAN, BIASED, UPSET = SCENARIOS = "no fault", "five biases", "outliers and outages"
FIRST_FAULT = 31
SCORES = {
    "ter": ("TER", ".3f"),
    "error_P": ("Error of P, kNm3/h", ".2f"),
    "error_T_P": ("Error of T_P, K", ".2f"),
    "coverage_P": ("P in its band", ".1%"),
    "found": ("Bad readings flagged", ".1%"),
    "false_flags": ("Good readings flagged", ".2%"),
    "chi2": ("Mean chi-square", ".1f"),
    "failed_rows": ("Failed rows", ".1f"),
}


def study(work: Work) -> StudyFindings:
    """Online monitoring of a CO2 membrane unit, simulated: the paper's methods beside our robust default."""
    runs, rows = work.runs or 5, 120 if work.quick else 500
    tasks = list(product(SCENARIOS, METHODS, range(runs), [rows]))
    scores = pd.DataFrame(work.map(_trial, tasks, "Reconciling"))
    means = scores.groupby(["scenario", "method"], sort=False)[list(SCORES)].mean()
    table = [
        [*names, *(Number(row[key], form) for key, (_, form) in SCORES.items())] for names, row in means.iterrows()
    ]
    ter = scores.groupby(["scenario", "method"])["ter"].agg(["median", "min"])
    return StudyFindings(
        "A CO2 membrane unit (simulated data)",
        "de Menezes et al. (2020); de Menezes (2021), appendix A",
        [*checks(), *_claims(scores)],
        summary=[
            "The paper's data are confidential and its results are unscaled figures. So only its counts can be "
            "checked; its other findings are tried on a simulated unit with the same structure and kinds of fault.",
            *(
                f"Total error reduction with {scenario}, in the median run and (the worst): "
                + "; ".join("{} {:.2f} ({:.2f})".format(method, *ter.loc[scenario, method]) for method in METHODS)
                + "."
                for scenario in SCENARIOS
            ),
        ],
        method=[
            "The unit is that of the example `membrane`: a cross-flow membrane whose feed wanders in flow and in CO2. "
            f"Each of the {runs} runs has {rows} samples, and the feed falls by a fifth for a tenth of them. Every "
            "method sees the same readings, and only those up to the sample in hand.",
            f"The five biases are on the instruments that the paper names, all together from sample {FIRST_FAULT}, and "
            "are of 5 to 8 sigma. The other faults are spikes in 0.1 % of the analyses, a burst of six bad ones, a "
            "frozen analyser, one that gives nothing, and a frozen flow meter.",
            '"paper" is least squares with variances from the 20 readings before, and the median rule on the '
            "compositions. The paper gives no formula for an outlier's variance or for compensating a bias: an "
            "outlier's sigma is here its distance from the median, and the tag with the worst bias index over 50 "
            "samples has its median discrepancy taken off. Frozen readings are left out, except by least squares.",
        ],
        tables={"scores": scores},
        sections=[
            Section(
                "The methods side by side",
                [
                    Table(["Scenario", "Method", *(title for title, _ in SCORES.values())], table),
                    Text(
                        "Means over the runs; scores.csv has each. Errors are root mean squares, and a band should "
                        "hold the truth 95 % of the time. The flags are rddr's diagnosis of each method's result. "
                        "TER pools the errors of all tags in their sigmas, so one weakly checked tag can decide it.",
                        "quiet",
                    ),
                ],
            )
        ],
    )


def _faults(scenario: str, rows: int) -> list[Fault]:
    if scenario == BIASED:
        return [plant.bias(tag, FIRST_FAULT, rows) for tag in plant.BIASES]
    if scenario == UPSET:
        frozen = Fault(kind="frozen", tag="R", first=rows // 2 - 5, last=rows // 2 + 18)
        analysers = plant.outage("F", "frozen", rows // 3), plant.outage("P", "gap", 2 * rows // 3)
        return [*plant.burst(FIRST_FAULT), *analysers[0], *analysers[1], frozen]
    return []


def _trial(task: tuple[str, str, int, int]) -> dict[str, Any]:
    scenario, method, run, rows = task
    truth = plant.moving(rows, run, slice(rows // 2, rows * 6 // 10))
    readings, labels = plant.read(truth, run, _faults(scenario, rows), spikes=scenario == UPSET)
    result = reconcile(load_case("membrane", {"reconcile": METHODS[method]}), readings)
    errors = result.unmeasured[["P", "T_P"]] - truth[["P", "T_P"]]
    flagged, good = (result.flags != "ok").to_numpy(), (labels == "ok").to_numpy()
    bad = ~good & (labels != "missing").to_numpy()
    return {
        "scenario": scenario,
        "method": method,
        "run": run,
        "ter": plant.total_error_reduction(result, truth),
        "error_P": np.sqrt((errors["P"] ** 2).mean()),
        "error_T_P": np.sqrt((errors["T_P"] ** 2).mean()),
        "coverage_P": (errors["P"].abs() < HALF_WIDTH * result.unmeasured["P.sigma"]).mean(),
        "found": flagged[bad].mean() if bad.any() else np.nan,
        "false_flags": flagged[good].mean(),
        "chi2": result.samples["chi2"].mean(),
        "failed_rows": int((result.samples["status"] != "ok").sum()),
        "last_chi2": result.samples["chi2"][-rows // 5 :].mean(),
        "indexed": sum(value > BIAS_LIMIT for tag, value in indices(result).items() if tag in plant.BIASES),
        "mean_error_T_P": errors["T_P"].mean(),
        "burst_error_F": (result.reconciled["F"] - truth["F"])[FIRST_FAULT - 1 : FIRST_FAULT + 5].mean(),
    }


def _claims(scores: pd.DataFrame) -> Iterator[Comparison]:
    def of(scenario: str, method: str, score: str) -> Any:
        return scores.loc[(scores["scenario"] == scenario) & (scores["method"] == method), score].to_numpy()

    group = "The paper's findings, on the simulated unit"
    yield Comparison(
        "Biased instruments whose index is over 3",
        5,
        mean(of(BIASED, PAPER, "indexed")),
        tolerance=0.5,
        reason="The sizes are our own. A bias on a weakly checked instrument leaves its adjustments small.",
        group=group,
    )
    ratio = mean(of(BIASED, COMPENSATED, "last_chi2") / of(BIASED, PAPER, "last_chi2"))
    yield Comparison(
        "Objective with compensation over that without, in the last fifth",
        "markedly lower",
        ratio,
        holds_within=below(0.5),
        direction_only=True,
        reason="Compensation takes on one instrument every 50 samples, and needs a longer record.",
        note="It counts as lower if it is below a half.",
        group=group,
    )
    smear, plain = (mean(of(UPSET, each, "burst_error_F") - of(CLEAN, each, "burst_error_F")) for each in (PAPER, WLS))
    yield Comparison(
        "Shift of the reconciled feed flow in a burst of bad retentate analyses, kNm3/h",
        "visible",
        smear,
        untestable="The paper gives the size of neither the burst nor the shift. Our burst hardly bears on the flows: "
        f"plain least squares shifts by {plain.value:.1f}, and the sigma of the estimate is 2.",
        group=group,
    )
    failed = int(sum(of(scenario, PAPER, "failed_rows").sum() for scenario in SCENARIOS))
    yield Comparison("Samples lost to changes of operation and frozen signals", 0, failed, group=group)
    error = mean(of(CLEAN, PAPER, "mean_error_T_P"))
    yield Comparison(
        "Mean error of the inferred permeate temperature, K",
        "good agreement",
        error,
        untestable="The paper compares it with a thermometer on the plant. The simulated unit obeys the same equation "
        "of state as the model, so only noise can part them.",
        group=group,
    )
