"""The simulated membrane unit, its example, and the study on it."""

import pytest

import rddr
from rddr_benchmarks import _membrane_plant as plant
from rddr_benchmarks._studies._membrane_checks import checks
from rddr_benchmarks._studies._menezes_4 import study
from rddr_benchmarks._study import Work


def test_the_nominal_state():
    state = plant.nominal().iloc[0]
    assert state[["P", "yR_CO2", "yP_CO2", "yP_C8"]].tolist() == pytest.approx(
        [70, 0.0234488, 0.556452, 7.09462e-6], rel=3e-6
    )


def test_the_example_is_what_the_generator_gives(tmp_path):
    (path := tmp_path / "plant.csv").write_text(plant.dirty_export(plant.example()[1], 1))
    kept = (rddr.load_case("membrane").folder / "plant.csv").read_text().splitlines()
    # Another machine may round a few last digits the other way.
    assert sum(a != b for a, b in zip(path.read_text().splitlines(), kept, strict=True)) < 5


def test_counts_statistics_and_the_bias_index():
    found = {each.quantity: each for each in checks()}
    assert [each.verdict for each in found.values() if isinstance(each.published, int)] == ["agrees"] * 4
    assert [each.check for each in found.values() if each.expected] == ["agrees"] * 7
    for fault, expected in {
        "5 sigma on F": {"F": 4.4},
        "8 sigma on yF_N2": dict.fromkeys(["yF_N2", "yR_N2", "yP_N2"], 6),
        "10 sigma on R_A": dict.fromkeys(["R_A", "R_B", "R_C"], 3.7),
    }.items():
        pairs = (each.split() for each in found[f"Indices over 3 with {fault}"].ours.split(", "))
        assert {tag: float(index) for tag, index in pairs} == pytest.approx(expected, rel=0.1)


def test_a_bias_on_the_feed_flow_moves_the_permeate_flow():
    readings = plant.read(plant.nominal(600), 0, [plant.bias("F", 1, 600)])[0]
    result = rddr.reconcile(plant.mass_balance_case(estimator="wls"), readings)
    assert result.unmeasured["P"].mean() - 70 == pytest.approx(2.1, abs=0.15)


@pytest.mark.slow
def test_the_default_finds_the_examples_faults():
    result, (truth, _, labels) = rddr.reconcile("membrane"), plant.example()
    assert (result.samples["status"] == "ok").all()
    flagged, faults = (result.flags != "ok").to_numpy(), labels.isin(["bias", "frozen"])
    # One balance checks a trace component in all three streams, so any of the three may take the blame.
    for tags in ("^F$", "^R$", "_N2$", "_C8$", "yF_CO2", "yR_C1"):
        columns = labels.columns.str.contains(tags)
        assert flagged[faults.loc[:, columns].any(axis=1).to_numpy()][:, columns].any(axis=1).mean() > 0.95
    assert (result.unmeasured["P"] - truth["P"]).abs().median() < 0.8


@pytest.mark.slow
def test_the_study():
    findings = study(Work(runs=2))
    assert "failed" not in {each.verdict for each in findings.comparisons}
    assert [each.value < 0.5 for each in findings.comparisons if "with compensation" in each.quantity] == [True]
    scores = findings.tables["scores"].groupby(["scenario", "method"]).mean(numeric_only=True)
    assert not scores["failed_rows"].any()
    assert scores["ter"]["no fault", "least squares"] == pytest.approx(0.204, abs=0.03)
