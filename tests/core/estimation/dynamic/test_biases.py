"""A drum whose level is the only check on its two flow meters."""

import numpy as np
import pandas as pd
import pytest

import rddr

ROWS = np.arange(160)
SIGMAS = {"inflow": 0.5, "outflow": 0.5, "level": 0.3}


def drum(gain, offsets=0.0, late=0, **tables):
    """The result and its errors in sigmas. The inflow really steps at row 20, and the level answers `late`."""
    inflow, outflow, level = 50 + 4.0 * (ROWS >= 20), [], [50.0]
    for flow in np.append([50.0] * late, inflow)[: len(ROWS)]:
        outflow.append(50 + 0.03 / gain * (level[-1] - 50))
        level.append(level[-1] + gain * (flow - outflow[-1]))
    truth = pd.DataFrame({"inflow": inflow, "outflow": outflow, "level": level[:-1]}, pd.Index(ROWS, name="time"))
    sigmas = np.array(list(SIGMAS.values()))
    readings = truth + sigmas * (np.random.default_rng(0).normal(size=truth.shape) + offsets)
    equations = [f"der(level) = {gain}*(inflow - outflow)"]
    model = {"kind": "equations", "inputs": ["inflow", "outflow"], "equations": equations}
    case = rddr.Case(model=model, tags={tag: {"sigma": sigma} for tag, sigma in SIGMAS.items()}, **tables)
    result = rddr.reconcile(case, readings)
    return result, (result.reconciled - truth) / sigmas


def lasting(result):
    found = result.summary["findings"]
    return [(tag, each) for tag in found for each in found[tag] if each["kind"] != "outlier"]


BIASED = np.outer((ROWS >= 60) & (ROWS < 130), [0, -5, 0])


@pytest.mark.parametrize("gain", [0.3, 0.02])
def test_a_step_that_the_level_denies_is_a_bias_until_it_is_undone(gain):
    result, errors = drum(gain, BIASED)
    ((tag, finding),) = lasting(result)
    assert (tag, finding["kind"]) == ("outflow", "bias")
    assert (finding["start"], finding["end"]) == pytest.approx((60, 129), abs=1)
    assert finding["size"] == pytest.approx(-2.5, abs=0.3)
    assert errors.iloc[np.r_[90:130, 136:160]].abs().max().max() < 3
    assert result.summary["fit"]["verdict"] == "good"


def test_a_bound_holds_the_flow_and_not_its_biased_meter():
    _, errors = drum(0.3, BIASED, variables={"outflow": {"min": 49.9}}, reconcile={"window": 5})
    assert errors[90:130].abs().max().max() < 2.5


def test_a_move_that_the_level_is_slow_to_show_is_no_bias():
    result, errors = drum(0.005)
    assert not lasting(result)
    assert errors[22:].abs().max().max() < 2.5


def test_a_step_is_not_taken_for_a_bias_when_the_plant_answers_late():
    _, errors = drum(0.06, late=7, variables={"level": {"noise": 0.05}})
    assert errors["inflow"][22:].abs().max() < 2.5
