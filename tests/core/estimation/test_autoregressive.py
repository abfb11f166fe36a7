"""The window strategy of de Menezes (2021)."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import yule_walker

import rddr
from plants import tank, tank_record, ter
from rddr._estimation.autoregressive._rules import prediction

LAG = {"kind": "equations", "inputs": ["u"], "equations": ["der(x) = u - x"]}


def follow(readings, tags=None, **options):
    settings = {"strategy": "autoregressive", "estimator": "wls", "strategy_options": options}
    case = rddr.Case(model=LAG, tags=tags or {"u": {"sigma": 1}}, reconcile=settings)
    return rddr.reconcile(case, pd.DataFrame(readings).rename_axis("time").reset_index()).reconciled


def test_the_autoregressive_term_pulls_towards_the_previous_estimate():
    # (0.1 - u)^2/2 + (u - 0)^2 is least at u = 0.1/3. With a slope of 0.3, the second term is a quarter as strong.
    assert follow({"u": [0, 0.1]})["u"].iloc[1] == pytest.approx(0.1 / 3)
    assert follow({"u": [0, 0.3]})["u"].iloc[1] == pytest.approx(0.3 / 1.5)
    assert follow({"u": [0, 0.4]})["u"].iloc[1] == pytest.approx(0.4)
    assert follow({"u": [0, 0.1]}, order=0)["u"].iloc[1] == pytest.approx(0.1)


def test_adaptive_bounds_hold_an_input_near_its_reading():
    model = LAG | {"equations": ["der(x) = u - x", "y = 2*u"]}
    frame = pd.DataFrame({"time": [0, 1, 2], "u": [0, 0, 1.0], "y": [0, 0, 20.0]})
    for bounded, expected in ((True, 1 + 1.96), (False, (1 + 2 * 20) / 5)):
        options = {"adaptive_bounds": bounded, "order": 0}
        settings = {"strategy": "autoregressive", "estimator": "wls", "strategy_options": options}
        case = rddr.Case(model=model, tags={"u": {"sigma": 1}, "y": {"sigma": 1}}, reconcile=settings)
        assert rddr.reconcile(case, frame).reconciled["u"].iloc[2] == pytest.approx(expected, rel=1e-5)


def test_only_an_open_window_lets_a_state_reading_correct_earlier_inputs():
    readings, tags = {"u": [0, 0], "x": [0, 1.0]}, {"u": {"sigma": 1}, "x": {"sigma": 0.1}}
    gain = 1 - np.exp(-1)
    assert follow(readings, tags)["x"].iloc[1] == 0
    opened = follow(readings, tags, newest_only=False, adaptive_bounds=False, order=0)
    assert opened["x"].iloc[1] == pytest.approx(gain**2 / (gain**2 + 0.1**2))


def test_higher_orders_predict_by_yule_walker():
    series = np.random.default_rng(0).normal(size=40).cumsum()
    coefficients = yule_walker(series, 3, method="mle")[0]
    assert prediction(series, 3) == pytest.approx(series.mean() + coefficients @ (series[:-4:-1] - series.mean()))


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"newest_only": False}])
def test_it_reduces_the_error_on_a_nonlinear_plant(options):
    truth, readings = tank_record(2 + 0.2 * np.tanh((np.arange(20) - 10) / 3))
    settings = {"strategy": "autoregressive", "window": 4, "strategy_options": options}
    result = rddr.reconcile(tank(reconcile=settings), readings)
    assert ter(result.reconciled, readings, truth) > 0.3
    assert result.smoothed.notna().all().all()


@pytest.mark.parametrize("mode", ["steady", "dynamic"])
def test_flows_first_closes_the_overall_balance_from_the_flows_alone(mode):
    settings = {"strategy": "autoregressive", "estimator": "wls", "mode": mode}
    case = rddr.load_case("c3-splitter", {"reconcile": settings | {"strategy_options": {"flows_first": True}}})
    row = pd.read_csv(case.folder / "plant.csv")[:1]
    imbalance = (row["FI101"] - row["FI102"] - row["FI103"]).item()
    flows = rddr.reconcile(case, row).reconciled
    assert flows["FI101"].item() == pytest.approx(row["FI101"].item() - imbalance / 3)
    assert flows["FI103"].item() == pytest.approx(row["FI103"].item() + imbalance / 3)
