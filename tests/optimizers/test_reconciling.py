"""Every optimiser and every estimator through `rddr.reconcile`, on steady and dynamic cases with known answers."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import rddr
from rddr._losses import BUILT_IN

GRADIENT = ["gauss-newton", "bfgs", "sqp", "interior-point", "hybrid"]
ALL = [*GRADIENT, "nelder-mead", "pso"]


class Known(NamedTuple):
    """A case, its readings, and the reconciled values of its last row."""

    tables: dict
    readings: dict
    answer: dict

    def reconcile(self, **settings):
        case = rddr.Case(**self.tables, reconcile={"estimator": "wls"} | settings)
        return rddr.reconcile(case, pd.DataFrame(self.readings))

    def error(self, result):
        """The largest error, in sigmas."""
        last = result.reconciled.iloc[-1]
        return np.max(
            [abs(last[tag] - value) / self.tables["tags"][tag]["sigma"] for tag, value in self.answer.items()]
        )


def steady(equation, readings, answer, **variables):
    tags = {name: {"sigma": 1} for name in "abc"}
    tables = {"model": {"kind": "equations", "equations": [equation]}, "tags": tags, "variables": variables}
    return Known(
        tables,
        {name: [value] for name, value in zip("abc", readings, strict=True)},
        dict(zip("abc", answer, strict=True)),
    )


def repeated(readings):
    """Several meters on one pipe."""
    tags = {f"F{i}": {"variable": "ab"[i % 2], "sigma": 1} for i in range(len(readings))}
    tables = {"model": {"kind": "equations", "equations": ["a = b"]}, "tags": tags}
    return Known(tables, {tag: [value] for tag, value in zip(tags, readings, strict=True)}, {"F0": 11})


def tank(readings):
    """A linear tank, whose answer is the Kalman filter's."""
    level, variance, decay = 1.0, 1.0, np.exp(-1 / 4)
    for row, reading in enumerate(readings):
        if row:
            level, variance = decay * level + (1 - decay) * 2, decay**2 * variance + 0.05**2
        gain = variance / (variance + 0.1**2)
        level, variance = level + gain * (reading - level), (1 - gain) * variance
    tables = {
        "model": {"kind": "equations", "equations": ["4*der(h) = 2 - h"]},
        "tags": {"h": {"sigma": 0.1}},
        "variables": {"h": {"start": 1, "start_sigma": 1, "noise": 0.05}},
    }
    return Known(tables, {"time": range(len(readings)), "h": readings}, {"h": level})


def reaction(**bounds):
    """A second-order decay, x = x0 / (1 + x0 t), in which only x0 is unknown."""
    times, readings = np.arange(3.0), np.array([1.1, 0.45, 0.3])

    def cost(x0):
        return ((x0 - 0.8) / 0.5) ** 2 + (((x0 / (1 + x0 * times) - readings) / 0.1) ** 2).sum()

    lowest = bounds.get("min", 0) / (1 - bounds.get("min", 0) * times[-1])
    x0 = minimize_scalar(cost, bounds=(lowest, bounds.get("max", 5)), options={"xatol": 1e-9}).x
    tables = {
        "model": {"kind": "equations", "equations": ["der(x) = -x^2"]},
        "tags": {"x": {"sigma": 0.1}},
        "variables": {"x": {"start": 0.8, "start_sigma": 0.5, "noise": 0} | bounds},
    }
    return Known(tables, {"time": times, "x": readings}, {"x": x0 / (1 + x0 * times[-1])})


LEVELS = [1.1, 1.15, 1.45, 1.5]
CASES = {
    "splitter": steady("a = b + c", (11, 5, 4), (31 / 3, 17 / 3, 14 / 3)),
    "splitter, loose bounds": steady("a = b + c", (11, 5, 4), (31 / 3, 17 / 3, 14 / 3), a={"min": 0}, c={"max": 5}),
    "splitter, outlet at its max": steady("a = b + c", (11, 5, 4), (10.1, 5.9, 4.2), c={"max": 4.2}),
    "splitter, inlet at its min": steady("a = b + c", (11, 5, 4), (10.8, 5.9, 4.9), a={"min": 10.8}),
    "product": steady("c = a*b", (1, 1, 4.5), (2, 2, 4)),
    "product at its max": steady("c = a*b", (1, 1, 4.5), (1.5, 1.5, 2.25), c={"max": 2.25}),
    "tank": tank(LEVELS),
    "reaction": reaction(),
    "reaction, start at its max": reaction(max=0.9),
    "reaction, end at its min": reaction(min=0.36),
}
SPIKED = {
    "steady": repeated([10, 10.5, 11, 11.5, 12, 41]),
    # The last reading is 30 sigmas out, so the answer is the forecast from the rows before it.
    "dynamic": tank([*LEVELS, 4.6])._replace(answer={"h": 2 + (CASES["tank"].answer["h"] - 2) * np.exp(-1 / 4)}),
}


# The reaction has one unknown and is slow to integrate, so it gets small swarms.
SMALL = {"pso": {"particles": 6, "tolerance": 1e-3}, "hybrid": {"generations": 3}}


@cache
def solved(key, optimizer):
    options = SMALL.get(optimizer, {}) if key.startswith("reaction") else {}
    return CASES[key].reconcile(optimizer=optimizer, optimizer_options=options)


@cache
def despiked(mode, estimator, optimizer="gauss-newton"):
    return SPIKED[mode].reconcile(estimator=estimator, optimizer=optimizer)


@pytest.mark.parametrize(
    ("key", "optimizer"),
    [
        pytest.param(key, name, marks=[pytest.mark.slow] * (name == "pso" and key.startswith("reaction,")))
        for key in CASES
        for name in ALL
    ],
)
def test_every_optimiser_finds_the_known_answer(key, optimizer):
    result = solved(key, optimizer)
    assert set(result.samples["status"]) == {"ok"}
    assert CASES[key].error(result) < (2e-3 if optimizer in GRADIENT else 0.05)
    if optimizer in GRADIENT:
        reference = solved(key, "gauss-newton").samples["objective"].to_numpy()
        assert result.samples["objective"].to_numpy() == pytest.approx(reference, abs=1e-4)


@pytest.mark.parametrize("estimator", sorted(set(BUILT_IN) - {"wls"}))
@pytest.mark.parametrize("mode", SPIKED)
def test_every_robust_estimator_resists_a_spike(mode, estimator):
    result = despiked(mode, estimator)
    assert set(result.samples["status"]) == {"ok"}
    assert SPIKED[mode].error(result) < 1


@pytest.mark.parametrize("mode", SPIKED)
def test_least_squares_does_not(mode):
    assert SPIKED[mode].error(despiked(mode, "wls")) > 4


@pytest.mark.parametrize("optimizer", [*ALL[1:-1], pytest.param("pso", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("mode", "estimator"), [("steady", "fair"), ("steady", "hampel"), ("dynamic", "welsch")])
def test_the_optimiser_does_not_change_a_robust_answer(mode, estimator, optimizer):
    result, reference = despiked(mode, estimator, optimizer), despiked(mode, estimator)
    assert set(result.samples["status"]) == {"ok"}
    expected = reference.samples["objective"].to_numpy()
    assert result.samples["objective"].to_numpy() == pytest.approx(
        expected, abs=1e-4 if optimizer in GRADIENT else 0.01
    )


@pytest.mark.parametrize(
    "twins",
    [
        ("correntropy", "welsch"),
        ("lorentzian", "geman-mcclure"),
        ("qadir", "biweight"),
        ("lncosh", "logistic"),
        ("zhang", "kong"),
    ],
)
@pytest.mark.parametrize("mode", SPIKED)
def test_estimators_that_differ_by_a_factor_reconcile_alike(mode, twins):
    first, second = (despiked(mode, name).reconciled for name in twins)
    pd.testing.assert_frame_equal(first, second, atol=1e-7, rtol=0)


@pytest.mark.parametrize("key", ["product", "reaction"])
def test_a_spent_budget_shows_in_the_status(key):
    result = CASES[key].reconcile(optimizer="nelder-mead", optimizer_options={"max_evaluations": 3})
    assert "max_evaluations" in result.samples["status"].iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("key", ["product", "tank"])
def test_a_swarm_on_two_processes_gives_the_same_values(key):
    result = CASES[key].reconcile(optimizer="pso", optimizer_options={"jobs": 2})
    pd.testing.assert_frame_equal(result.reconciled, solved(key, "pso").reconciled, atol=1e-6)


def rounded_product(a, b):
    return {"c": float(f"{a * b:.6g}")}


@pytest.mark.parametrize(
    "optimizer",
    [name if name in ("gauss-newton", "sqp") else pytest.param(name, marks=pytest.mark.slow) for name in ALL],
)
def test_a_black_box_of_six_digits(optimizer):
    model = {"kind": "python", "target": f"{__file__}:rounded_product", "inputs": ["a", "b"], "outputs": ["c"]}
    known = CASES["product"]._replace(tables=CASES["product"].tables | {"model": model})
    result = known.reconcile(optimizer=optimizer)
    assert set(result.samples["status"]) == {"ok"}
    assert known.error(result) < 0.05
