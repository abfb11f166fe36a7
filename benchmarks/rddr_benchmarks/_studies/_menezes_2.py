"""De Menezes (2021), case 2: the full model of a C3 splitter against its reduction by moments."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from time import thread_time
from typing import Any

import numpy as np
import pandas as pd

from rddr._case._setup import Setup
from rddr._contracts._simulator import Simulator
from rddr._derivatives import sensitivities_of
from rddr._output._figures import GREY, INK, RED
from rddr._output._page import Section
from rddr_benchmarks._charts import dot_plot, series
from rddr_benchmarks._comparison import Comparison, above
from rddr_benchmarks._plant import SimulatedPlant
from rddr_benchmarks._report import accuracy_against_time, rankings
from rddr_benchmarks._runner import Candidate, Experiment
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._statistics import paired, summarise
from rddr_benchmarks._studies._menezes_columns import (
    ESTIMATORS,
    SOURCE,
    SPLITTER,
    SPLITTER_INPUTS,
    Solve,
    by_stage,
    sigmas,
    solve_all,
    solves_table,
    steady_case,
    steady_state,
)
from rddr_benchmarks._study import Figure, StudyFindings, Work

# Table 6.12, as (true, read).
PRINTED = {
    "F": (44.7250, 46.2328),
    "D": (40.2083, 41.1145),
    "B": (4.5167, 4.6829),
    "z[propene]": (0.8973, 0.8854),
    "z[propane]": (0.1027, 0.0981),
    "xD[propene]": (0.9687, 0.8523),
    "xD[propane]": (0.0313, 0.0310),
    "xB[propene]": (0.2427, 0.2377),
    "xB[propane]": (0.7573, 0.7196),
    "T[1]": (318.7849, 320.0077),
    "T[5]": (318.9153, 319.8464),
    "T[10]": (319.1273, 318.1802),
    "T[15]": (319.4024, 318.4596),
    "T[20]": (319.7448, 335.2229),
    "T[25]": (320.1498, 321.5953),
    "T[30]": (320.6011, 319.6236),
    "T[35]": (321.2577, 322.6052),
    "T[40]": (322.3292, 320.8906),
    "T[45]": (323.4756, 324.3804),
    "T[51]": (324.7094, 323.6858),
}
# Table 6.11, in the same order: the thesis's reduced model. Its full model gave the true values above.
REDUCED = (
    *(44.725, 40.2083, 4.5167, 0.8973, 0.1027, 0.9504, 0.0496, 0.2493, 0.7507),
    *(318.927, 319.1208, 319.3988, 319.7165, 320.0738, 320.4708, 320.9074, 321.4914, 322.5068, 323.4971, 324.6524),
)
COLUMNS = {
    22: (14, 3, 2.539 / 1.379),
    51: (33, 3, 7.962 / 1.880),
    101: (66, 7, 14.874 / 4.319),
    177: (115, 8, 23.543 / 8.457),
}
"""By stages: the feed stage, the thesis's interior points, and its gain in time (Table 6.10)."""
PUBLISHED_TER = {"contaminated-normal": 0.8901, "welsch": 0.8853}
PUBLISHED_TER_OF_TEMPERATURES = {"full": 0.9846, "reduced": 0.9660}
RECOMPUTED_TER = {"wls": 0.80, "welsch": 0.75}
WAYS: dict[str, dict[str, Any]] = {
    "flows first": {
        "strategy": "autoregressive",
        "strategy_options": {"flows_first": True},
        "optimizer": "interior-point",
    },
    "one start": {"strategy": "autoregressive"},
    "rddr's strategy": {},
}

_MOMENTS = (
    "The thesis's reduced model does not conserve the components. rddr sums its moments over the real stages, so the "
    "balances close."
)
_READINGS = (
    "The printed readings disagree with the printed sizes of their errors: at 1 %, z[propane] and xB[propane] are also "
    "4.5 and 5 sigma out. The thesis's true xD[propane] is 6 sigma from this model's, too."
)
_METHOD = (
    "The thesis prints no feed stage. Stage 33 of 51 matches its Table 6.11, and the other columns keep that "
    "proportion.",
    "The printed readings are scored against the printed true values, with sigmas of 2 % of a flow, 1 % of a fraction "
    "and 0.75 K. Flows first is the thesis's way: the total flows are reconciled alone and then held, and the "
    "optimiser is the interior point. One start fits all the readings together, from a convex fit. A robust estimator "
    "has two minima here, one of which rejects B and the other z[propane], and rddr's own strategy looks further for "
    "Welsch's lower one.",
    "The seeded runs take their truth from the full model, and add Gaussian noise and gross errors of the thesis's "
    "stated sizes: -10 sigma on xD[propene] and 20 sigma on T[20].",
    "Each timing is the least processor time of three integrations over 3 hours, after a step of 6 % in the feed.",
)


def study(work: Work) -> StudyFindings:
    """The full model of a C3 splitter against its reduction by moments (de Menezes, 2021)."""
    printed = pd.DataFrame(PRINTED, ["true", "read"]).T
    spreads, models = sigmas(printed["true"]), {"full": _model(51, False), "reduced": _model(51, True)}
    tasks = [
        Solve(
            {"model": model, "way": way, "estimator": estimator},
            steady_case(models[model], spreads, estimator=estimator, **WAYS[way]),
            printed["read"],
            printed["true"],
        )
        for model, way, estimator in product(models, WAYS, ESTIMATORS)
    ]
    solves, values = solve_all(work, tasks)
    stages = list(COLUMNS)[: 2 if work.quick else None]
    gains = dict(zip(stages, work.map(_gain, stages, "Timing"), strict=True))
    full, reduced = (steady_state(model, SPLITTER_INPUTS, list(PRINTED)) for model in models.values())

    plant = SimulatedPlant("51 stages", steady_case(models["full"], sigmas(full)), pd.DataFrame([SPLITTER_INPUTS]))
    sizes = {"xD[propene]": -10, "T[20]": 20}
    faults = [{"kind": "bias", "tag": tag, "first": 1, "last": 1, "size": size} for tag, size in sizes.items()]
    methods = [
        Candidate(f"{model}, {estimator}", {"estimator": estimator, "model.reduce": models[model].get("reduce")})
        for model, estimator in product(models, ESTIMATORS)
    ]
    runs = work.run(
        [Experiment(plant, "two gross errors", Scenario.parse({"faults": faults}), methods, work.runs or 100)]
    )
    loss = paired(*(runs["ter"][runs["method"] == f"{model}, welsch"] for model in models))[0]
    summary, gap = summarise(runs), (reduced - full).filter(like="x").abs().max()
    ter, *costs = _charts(solves)
    return StudyFindings(
        "Full against reduced model of a C3 splitter",
        f"{SOURCE}, case 2; simulated readings",
        [*_models(printed["true"], full, reduced), *_gains(gains), *_reconciliations(solves)],
        summary=[
            f"With 3 points in each section, the reduced model's products are within {gap:.0e} of the full model's.",
            f"In the seeded runs, Welsch's mean TER with one model is within {abs(loss.value):.0e} of the other's.",
        ],
        method=_METHOD,
        runs=runs,
        tables={"printed-readings": solves},
        figures=[_profiles(printed["true"], full, reduced), ter, *_reconciled(printed, solves, values), *costs],
        sections=[
            Section("The printed readings", [solves_table(solves, ["model", "way", "estimator"])]),
            rankings(summary),
            accuracy_against_time(summary),
        ],
    )


def _model(stages: int, reduced: bool) -> dict[str, Any]:
    feed, points, _ = COLUMNS[stages]
    reduction = {"reduce": {"method": "moments", "points": points}} if reduced else {}
    return SPLITTER | {"stages": stages, "feed_stage": feed} | reduction


def _gain(stages: int) -> float:
    """How many times faster the reduced model is integrated."""
    return _seconds(_model(stages, False)) / _seconds(_model(stages, True))


def _seconds(table: dict[str, Any]) -> float:
    model = Setup(steady_case(table, pd.Series({"F": 1.0}))).model
    assert isinstance(model, Simulator)
    declared = [model.variables[place] for place in model.places("input", "parameter")]
    before, after = (
        np.array([inputs.get(each.name, each.value) for each in declared])
        for inputs in (SPLITTER_INPUTS, SPLITTER_INPUTS | {"F": 47.5583})
    )
    solver, times = sensitivities_of(model, np.empty(0, np.intp), np.empty(0, np.intp)), []
    state = solver.steady(before).state
    for _ in range(3):
        began = thread_time()
        solver.step(state, after, 3.0, 1e-6, derivatives=False)
        times.append(thread_time() - began)
    # Some systems' processor clocks tick too slowly to see so short a time.
    return max(min(times), 1e-4)


def _models(printed: pd.Series, full: pd.Series, reduced: pd.Series) -> Iterator[Comparison]:
    for model, theirs, ours in (("full", printed, full), ("reduced", pd.Series(REDUCED, printed.index), reduced)):
        for name, published in theirs.items():
            given = name in ("F", "D", "B") or name.startswith("z")
            yield Comparison(
                name,
                published,
                ours[name],
                tolerance=0.12 if name.startswith("T") else 0.003,
                untestable="It is an input, or follows from the inputs alone." * given,
                reason=_MOMENTS,
                note="The feed stage was chosen to match these figures." * (model == "full" and not given),
                group=f"Table 6.11: the {model} model at 51 stages",
            )
    group = "Table 6.11: the reduced model against the full one"
    error = 100 * abs(reduced["xD[propane]"] / full["xD[propane]"] - 1)
    yield Comparison("Reduced model, error of xD[propane], %", 58.35, error, tolerance=5, reason=_MOMENTS, group=group)
    lost = abs(reduced[["F", "D", "B"]].to_numpy() @ (reduced.filter(like="[propene]").to_numpy() * [1, -1, -1]))
    yield Comparison("Reduced model, propene lost, kmol/h", 0.8, lost, tolerance=0.1, reason=_MOMENTS, group=group)


def _gains(gains: dict[int, float]) -> Iterator[Comparison]:
    for stages, gain in gains.items():
        _, points, published = COLUMNS[stages]
        yield Comparison(
            f"Times faster, {stages} stages on {points} points",
            round(published, 1),
            round(gain, 1),
            holds_within=above(1),
            direction_only=True,
            reason="The reduced model was no faster here.",
            note="Times depend on the integrator and the machine, so the verdict is only on which model is faster.",
            group="Simulation time (Table 6.10)",
        )


def _reconciliations(solves: pd.DataFrame) -> Iterator[Comparison]:
    for each in solves.itertuples():
        full, group = each.model == "full", f"The printed readings, {each.model} model"
        yield Comparison(
            f"TER, {each.way}, {ESTIMATORS[each.estimator]}",
            PUBLISHED_TER.get(each.estimator) if full else None,
            each.ter,
            tolerance=0.02,
            expected=RECOMPUTED_TER.get(each.estimator) if full and each.way == "one start" else None,
            reason=_READINGS if each.status == "ok" else each.status,
            group=group,
        )
        if (each.way, each.estimator) == ("flows first", "contaminated-normal"):
            published, quantity = PUBLISHED_TER_OF_TEMPERATURES[each.model], "The same, on the temperatures alone"
            reason = _READINGS if full else _MOMENTS
            yield Comparison(quantity, published, each.ter_temperatures, tolerance=0.02, reason=reason, group=group)


def _profiles(printed: pd.Series, full: pd.Series, reduced: pd.Series) -> Figure:
    columns = {"thesis, full": printed, "thesis, reduced": pd.Series(REDUCED, printed.index)}
    data = by_stage(pd.DataFrame(columns | {"full": full, "reduced": reduced}))
    caption = "The thesis's reduced model is up to 0.33 K above its full one. Our two lie on one line."
    plot = series(data, "Temperature, K", {"thesis, full": INK, "thesis, reduced": RED}, 320)
    return Figure("6-2", "Figure 6.2: the profiles of the full and the reduced model", caption, data, plot)


def _reconciled(printed: pd.DataFrame, solves: pd.DataFrame, values: pd.DataFrame) -> Iterator[Figure]:
    chosen = solves.query("way == 'flows first' and estimator == 'contaminated-normal'")
    for number, (row, model) in enumerate(chosen["model"].items(), 29):
        data = by_stage(printed.assign(reconciled=values.loc[row]))
        title = f"Figure 6.{number}: temperatures reconciled with the {model} model"
        caption = "With the contaminated normal. In the thesis the noise and the gross error on stage 20 both vanish."
        plot = series(data, "Temperature, K", {"read": GREY}, 300)
        yield Figure(f"6-{number}", title, caption * (number == 29), data, plot)


def _charts(solves: pd.DataFrame) -> Iterator[Figure]:
    chosen = solves[solves["way"] == "flows first"]
    data = chosen.set_index((chosen["model"] + ", " + chosen["estimator"].map(ESTIMATORS)).rename("method"))
    data = data.assign(seconds_an_iteration=data["cpu_seconds"] / data["iterations"])
    for number, title, caption, panels in (
        (
            28,
            "TER",
            "In the thesis the full model is better than the reduced, and WLS is the worst. Ours are alike: the "
            "reduced model is accurate, and with the flows held one variable is left to fit.",
            {"ter": "TER"},
        ),
        (
            31,
            "Fobj and iterations",
            "In the thesis Fobj differs little between the models. It compares only within one estimator.",
            {"fobj": "Fobj", "iterations": "Iterations"},
        ),
        (
            32,
            "time",
            "In the thesis the reduced model is quicker, except with Welsch. Ours include compiling the derivatives.",
            {"cpu_seconds": "CPU seconds", "seconds_an_iteration": "CPU seconds for an iteration"},
        ),
    ):
        plot = dot_plot({text: data[name].to_frame("mean") for name, text in panels.items()})
        yield Figure(f"6-{number}", f"Figure 6.{number}: {title}", caption, data[list(panels)], plot)
