import json

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr._cli import main
from rddr._tools.audit._audit import audit
from rddr_benchmarks._studies import _diesel as diesel

DUE = {
    "healthy": "keep",
    "outlier": "keep",
    "offset": "correct the bias",
    "drift": "correct the bias",
    "slope": "refit",
}


def sensor(**changes):
    return rddr.load_case("diesel-t85", {"audit": {}} | {key.replace("__", "."): to for key, to in changes.items()})


def line(x_sigma=0, **tables):
    model = {"kind": "equations", "inputs": ["x"], "equations": ["y = a*x + b"], "parameters": {"a": 2, "b": 1}}
    return rddr.Case(**{"model": model, "tags": {"x": {"sigma": x_sigma}, "y": {"sigma": 0.5}}} | tables)


def on_line(size=60, seed=0):
    random = np.random.default_rng(seed)
    x = random.uniform(10, 14, size)
    return pd.DataFrame({"x": x, "y": 2 * x + 1 + random.normal(0, 0.5, size)})


@pytest.mark.parametrize("scenario", DUE)
def test_the_advice(scenario):
    assert [audit(sensor(), diesel.record(seed, scenario)).action for seed in range(2)] == [DUE[scenario]] * 2


@pytest.mark.slow
@pytest.mark.parametrize("scenario", DUE)
def test_the_advice_is_right_for_85_of_100_records(scenario):
    assert sum(audit(sensor(), diesel.record(seed, scenario)).action == DUE[scenario] for seed in range(100)) >= 85


def test_the_worked_examples(shared):
    checks = json.loads((shared / "inferential" / "computed_checks.json").read_text())
    toy, t85 = checks["toy_residuals"], checks["t85_at_published_means"]
    found = audit(line(), pd.DataFrame({"x": np.arange(10.0), "y": 2 * np.arange(10) + 1 + np.array(toy["e"])}))
    output, close = found.outputs[0], {"rel": 1e-5}
    assert output.tests["t"].value == pytest.approx(toy["t"], **close)
    assert output.tests["F"] == pytest.approx((toy["F"], *toy["F_limits"]), **close)
    assert output.tests["chi2"] == found.chi2 == pytest.approx((toy["SR"], *toy["chi2_limits"]), **close)
    assert [test.side for test in output.tests.values()] == [toy["t_index"], toy["F_index"], toy["chi2_index"]]
    assert output.results["gross_error"].tolist() == toy["gross_error_index"]
    assert output.count.probability == pytest.approx(toy["binomial_cdf"], **close)
    assert output.results["probability_cumulative"].iloc[-1] == pytest.approx(toy["absolute_probability"], **close)

    record = diesel.record(0, results=6)
    record[diesel.INPUTS] = t85["inputs_Td_TRAT_fd_fRAT"]
    sigmas = {
        f"tags.{tag}.sigma": v**0.5 for tag, v in zip(diesel.INPUTS, diesel.NOISE_VARIANCES.tolist(), strict=True)
    }
    compared = audit(sensor(**sigmas), record).comparison
    assert compared.predictions[0, 0] == pytest.approx(t85["T30d_T30RAT_Vd_T85"][-1], **close)
    assert compared.slopes[0, 0] == pytest.approx(t85["B_x"] + t85["B_theta"], **close)
    from_inputs = compared.measurement_covariance()[0, 0, 0] - compared.variances[0, 0]
    assert from_inputs == pytest.approx(t85["input_variance_total"], **close)


def test_the_example(tmp_path, capsys):
    assert main(["audit", "diesel-t85", "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.splitlines()[-1].startswith("Advice: correct the bias.")
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    found = summary["tags"]["LAB_T85"]
    assert summary["format"] == 1
    assert found["advice"]["correction"] == pytest.approx(2 * diesel.LABORATORY_SIGMA, abs=0.1)
    assert found["isolated"] == ["2008-01-10T06:00:00"]  # the 19th sample
    assert [source["source"] for source in found["sources"] if source["index"]] == ["LAB_T85"]
    assert [model["model"] for model in summary["models"] if not model["rejected"]] == ["Bias of 0.7 K"]
    assert len(pd.read_csv(tmp_path / "residuals.csv")) == 150
    assert "Correct the bias" in (tmp_path / "report.html").read_text("utf-8")


def test_the_inputs_noise_is_not_taken_for_a_wrong_slope():
    random = np.random.default_rng(0)
    true = random.normal(12, 0.3, 400)
    record = pd.DataFrame({"x": random.normal(true, 0.3), "y": random.normal(2 * true + 1, 0.5)})
    assert audit(line(0.3), record).action == "keep"
    assert audit(line(0.3), record.assign(y=record["y"] + 3 * (true - 12))).action == "refit"


def test_overstated_sigmas_are_reported_and_hide_no_wrong_slope():
    case = sensor(tags__LAB_T85__sigma=1.2)
    healthy = audit(case, diesel.record(0)).outputs[0]
    assert (healthy.tests["F"].side, healthy.count.side, healthy.advice.action) == (-1, -1, "keep")
    assert audit(case, diesel.record(0, "slope")).action == "refit"


def test_a_perfect_record_is_kept():
    record = on_line()
    assert audit(line(), record.assign(y=2 * record["x"] + 1)).action == "keep"


def test_the_parameters_covariance_widens_the_prediction():
    given = {"names": ["b", "a"], "matrix": [[14.6, -1.2], [-1.2, 0.1]]}
    output = audit(line(audit={"covariance": given}), on_line().assign(x=12.0)).outputs[0]
    assert output.results["sigma"].to_numpy() == pytest.approx(np.sqrt(0.2 + 0.25))
    assert output.sources.set_index("source")["index"].to_dict() == {"y": 1, "x": 0, "a": -1, "b": -1}


@pytest.mark.parametrize(
    "changes",
    [
        {"model.inputs": []},
        {"model.inputs": [], "model.equations": ["(y - b)/a = x"], "audit.laboratory": "y"},
        {"model.equations": ["ln(y) = ln(a*x + b)"]},
        {"model.equations": ["der(y) = a*x + b - y"], "reconcile.mode": "steady"},
    ],
)
def test_however_the_sensor_is_written(changes):
    record = on_line(12)
    found = audit(line(0.1).replace(changes), record).outputs[0].results
    assert found["prediction"].to_numpy() == pytest.approx(2 * record["x"] + 1)
    assert found["sigma"].to_numpy() == pytest.approx(np.hypot(0.2, 0.5))


def test_results_are_in_the_tags_unit():
    record = diesel.record(0, "offset", results=20)
    plain = audit(sensor(), record).outputs[0]
    case = sensor(tags__LAB_T85__unit="degF", tags__LAB_T85__sigma=0.3688 * 1.8)
    other = audit(case, record.assign(LAB_T85=record["LAB_T85"] * 1.8 + 32)).outputs[0]
    assert other.advice.correction == pytest.approx(1.8 * plain.advice.correction)
    assert other.tests["chi2"] == pytest.approx(plain.tests["chi2"])


def test_a_sample_between_rows_takes_the_nearest_inputs_and_one_in_a_gap_is_reported():
    record = diesel.record(0, results=20)
    record.loc["2008-01-02 02:00":"2008-01-02 09:00", diesel.INPUTS] = np.nan
    on_the_hour, between = (audit(sensor(tags__LAB_T85__delay=delay), record) for delay in ("3 h", "170 min"))
    assert between.outputs[0].results["prediction"].tolist() == on_the_hour.outputs[0].results["prediction"].tolist()
    assert len(between.outputs[0].results) == 19
    assert any("1 sample not compared" in note for note in between.notes)


def test_two_laboratory_tags_get_their_own_advice():
    record = on_line()
    record["z"] = (3 * record["x"] + 2 + np.random.default_rng(1).normal(0, 0.5, 60))[::2]
    found = audit(line().replace({"model.equations": ["y = a*x + b", "z = 3*x"], "tags.z": {"sigma": 0.5}}), record)
    assert [output.advice.action for output in found.outputs] == ["keep", "correct the bias"]
    assert found.chi2.value == pytest.approx(sum(output.tests["chi2"].value for output in found.outputs))


def test_a_sample_at_which_the_model_fails_is_reported(tmp_path):
    record = on_line()
    record.loc[7, "x"] = -3
    record.to_csv(tmp_path / "plant.csv", index=False)
    model = '[model]\nkind = "equations"\nequations = ["y = 2*x^1.5/sqrt(x) + 1"]\n'
    (tmp_path / "case.toml").write_text(model + "[tags]\nx = { sigma = 0.01 }\ny = { sigma = 0.5 }\n")
    assert main(["audit", str(tmp_path), "--data", str(tmp_path / "plant.csv"), "--out", str(tmp_path)]) == 1
    table = pd.read_csv(tmp_path / "residuals.csv")
    assert table.index[table["status"] != "ok"].tolist() == table.index[table["prediction"].isna()].tolist() == [7]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"audit.alfa": 0.1}, "Did you mean 'alpha'"),
        ({"audit.laboratory": "x"}, "measures an input"),
        ({"audit.laboratory": "Y"}, "Did you mean 'y'"),
        ({"audit.fitted": 60}, "audit.fitted"),
        ({"audit.covariance": {"names": ["A"], "matrix": [[1]]}}, "Did you mean 'a'"),
        ({"audit.covariance": {"names": ["a", "b"], "matrix": [[1, 2], [2, 1]]}}, "negative variance"),
        ({"audit.rivals.other": {"equations": ["y = x +"]}}, "audit.rivals.other: model.equations"),
        ({"audit.rivals.other": "absent.toml"}, "no such case file"),
        ({"model.equations": ["y = a*x + c"]}, "do not determine y, c"),
        ({"model.equations": ["y = a*x + c"], "model.inputs": ["x", "c"]}, "the input c has no tag"),
        ({"model.equations": ["der(y) = a*x + b - y"]}, "reconcile.mode=steady"),
        ({"data.leave_out": ["x > 10.05"]}, "an audit needs 5"),
    ],
)
def test_bad_input_gets_its_remedy(changes, message):
    with pytest.raises(rddr.InputError, match=message):
        audit(line().replace(changes), on_line())


def test_held_results_are_not_counted_twelve_times():
    record = diesel.record(0, results=20).ffill()
    with pytest.raises(rddr.InputError, match="held"):
        audit(sensor(), record)
    assert len(audit(sensor(data__held=["LAB_T85"]), record).outputs[0].results) == 20


def test_another_record_is_not_titled_simulated():
    case = rddr.load_case("diesel-t85", {"audit.rivals": {}})
    assert "simulated" in case.title and "simulated" not in audit(case, diesel.record(0, results=10)).title
