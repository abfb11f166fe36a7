"""The steady 11-hydrocarbon column of de Menezes (2021), with the errors of its Tables 6.6 and 6.7."""

import numpy as np
import pytest

import rddr
from column_cases import HYDROCARBON_FEED, HYDROCARBON_INPUTS, HYDROCARBONS, SPLITTER, SPLITTER_INPUTS, Run
from steady_cases import blamed, error_reduction, run

# fmt: off
EXACT = np.array([
    184.068, 69.8256, 114.2424,
    1.0737, 98.9366, 39.2678, 30.8825, 10.2771, 5.9311, 8.7944, 41.3130, 114.1733, 86.6142, 74.0362,
    1.0474, 98.9584, 39.1217, 30.6263, 9.4071, 5.1787, 4.2089, 4.4029, 0.9504, 0.0388,
    1.2694, 2.5387, 8.5682, 7.6162, 45.6970, 369.3838, 1131.9518, 865.7035, 740.3542,
    308.44, 366.34, 411.89, 435.09, 447.56, 457.00, 469.70, 485.93, 500.42, 511.03, 519.35, 527.98,
])
CORRUPTED = np.array([
    220.8816, 70.9685, 112.8579,
    1.0878, 100.8490, 39.7448, 30.4771, 10.1372, 5.8544, 8.9321, 40.7005, 112.6523, 87.9944, 75.1479,
    1.0607, 100.5740, 46.9461, 31.2138, 9.3089, 5.1020, 4.1557, 4.3406, 0.9626, 0.0384,
    1.2547, 2.5818, 8.7260, 7.5091, 45.0529, 376.3223, 1119.3437, 855.3165, 751.9176,
    307.47, 367.52, 396.89, 434.09, 446.44, 458.13, 468.62, 486.88, 499.35, 512.16, 520.79, 529.29,
])
# fmt: on


def sigmas_of(values):
    return np.concatenate((0.02 * values[:3], 0.01 * values[3:-12], np.full(12, 0.75)))


def steady(model, names, sigmas, **reconcile):
    tags = {name: {"sigma": sigma} for name, sigma in zip(names, sigmas, strict=True)}
    return rddr.Case(model={"kind": "column"} | model, tags=tags, reconcile={"mode": "steady"} | reconcile)


@pytest.mark.parametrize(("estimator", "reduction"), [("wls", 0.51), ("welsch", 0.835)])
def test_three_gross_errors_among_45_readings(estimator, reduction):
    components, column = list(HYDROCARBON_FEED), Run(HYDROCARBONS, HYDROCARBON_INPUTS)
    flows = (("F", components), ("D", components[:-1]), ("B", components[2:]))
    names = [
        "F",
        "D",
        "B",
        *(f"{flow}[{each}]" for flow, held in flows for each in held),
        *(f"T[{stage}]" for stage in range(1, 13)),
    ]
    truth = np.array([column[name] for name in names])
    readings = truth + sigmas_of(truth) * (CORRUPTED - EXACT) / sigmas_of(EXACT)
    result = run(steady(HYDROCARBONS, names, sigmas_of(truth), estimator=estimator), readings)
    assert error_reduction(result, readings[None], truth, sigmas_of(truth)) == pytest.approx(reduction, abs=0.02)
    assert list(result.flags.columns[blamed(result)[0]]) == ["F", "D[isobutane]", "T[3]"]


def test_a_splitter_without_a_distillate_meter_and_with_absurd_readings():
    names, column = (
        ["F", "B", "z[propene]", "xD[propene]", "xB[propene]", "T[1]", "T[14]", "T[22]"],
        Run(SPLITTER, SPLITTER_INPUTS),
    )
    truth, sigmas = (
        np.array([column[name] for name in names]),
        np.array([0.1, 0.1, 0.002, 0.002, 0.002, 0.025, 0.025, 0.025]),
    )
    readings = np.vstack((truth, np.where(np.eye(8), 9999, truth), truth))
    result = run(steady(SPLITTER, names, sigmas), readings)
    solved = (result.samples["status"] == "ok").to_numpy()
    assert solved[[0, -1]].all()
    assert np.abs((result.reconciled[solved] - truth) / sigmas).max().max() < 0.01
    assert result.unmeasured["D"].iloc[-1] == pytest.approx(SPLITTER_INPUTS["D"])
