import pytest

from rddr import InputError
from rddr_benchmarks._studies import _camara_monitoring, _freitas
from rddr_benchmarks._study import Work


def test_freitas_differs_only_where_it_says_why():
    figures = {each.quantity: each for each in _freitas.study(Work(runs=1)).comparisons}
    assert figures["Probability of at most 1"].verdict == figures["Probability of at most 2"].verdict == "agrees"
    assert figures["Parameters that data can determine"].value == 4
    assert all(each.reason for each in figures.values() if each.verdict == "differs")
    assert not {"differs", "failed"} & {each.check for each in figures.values()}


def test_camara_monitoring_runs_without_the_tennessee_eastman_files(tmp_path):
    findings = _camara_monitoring.study(Work(runs=1))
    assert "Tennessee Eastman: not run" in findings.summary[-1]
    assert [each.verdict for each in findings.comparisons[:4]] == ["differs", "differs", "agrees", "agrees"]
    with pytest.raises(InputError, match=r"d00_te\.dat"):
        _camara_monitoring.tennessee_eastman(tmp_path)


def test_the_tennessee_eastman_terms_and_alarms(shared):
    figures, _ = _camara_monitoring.tennessee_eastman(shared / "public" / "tennessee-eastman")
    assert len(figures) >= 11
    assert [(each.quantity, each.value) for each in figures if each.check != "agrees"] == []
