import pytest

from rddr import InputError
from rddr_benchmarks._studies import _camara_fermenter, _camara_monitoring, _freitas
from rddr_benchmarks._study import Work


def test_freitas_differs_only_where_it_says_why():
    figures = {each.quantity: each for each in _freitas.study(Work(runs=1)).comparisons}
    assert figures["Probability of at most 1"].verdict == figures["Probability of at most 2"].verdict == "agrees"
    assert figures["Parameters that data can determine"].value == 4
    assert figures["Conformity of the inputs' hourly means"].verdict == "cannot be tested"
    assert all(each.reason for each in figures.values() if each.verdict == "differs")
    assert not {"differs", "failed"} & {each.check for each in figures.values()}


def test_camara_monitoring_runs_without_the_tennessee_eastman_files(tmp_path):
    findings = _camara_monitoring.study(Work(runs=1))
    assert "Tennessee Eastman: not run" in findings.summary[-1]
    assert [each.verdict for each in findings.comparisons[:4]] == ["differs", "differs", "same direction", "agrees"]
    with pytest.raises(InputError, match=r"d00_te\.dat"):
        _camara_monitoring.tennessee_eastman(tmp_path)


def test_the_tennessee_eastman_terms_and_alarms(shared):
    figures, _ = _camara_monitoring.tennessee_eastman(shared / "public" / "tennessee-eastman")
    assert len(figures) >= 11
    assert [(each.quantity, each.value) for each in figures if each.check != "agrees"] == []


def test_the_fermenters_soft_sensor_finds_the_true_factor_within_its_band():
    exact = _camara_fermenter._truth().loc[:20]
    factor = _camara_fermenter.identify(exact, _camara_fermenter.Tuning(1, "F1", 1))["alpha_F1"]
    assert factor.iloc[:2].tolist() == [1, 1] and factor.pct_change().min() == pytest.approx(0.99**6 - 1)
    assert factor.iloc[-1] == pytest.approx(_camara_fermenter.TRUE_FACTOR, abs=0.01)
