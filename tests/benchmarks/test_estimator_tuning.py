"""The study of the tuning constants of de Menezes (2021)."""

import pandas as pd
import pytest

from rddr_benchmarks._studies import _estimator_tuning
from rddr_benchmarks._study import Work
from study_checks import assert_sound, under


def test_a_quick_look():
    findings = _estimator_tuning.study(Work(runs=1))
    assert_sound(findings)
    constants = under(findings, "constants for 95 %")
    assert len(constants) == 45
    assert [name for name, each in constants.items() if each.verdict != "agrees"] == ["hampel, a"]
    assert "94.59 %" in constants["hampel, a"].remark
    assert [each.verdict for each in under(findings, "Worked examples").values()] == ["agrees"] * 4
    assert under(findings, "Other")["uk by its printed loss, c = 4.1323"].value == pytest.approx(0.977444, abs=1e-6)


@pytest.mark.slow
def test_every_level_against_the_recomputation(shared):
    theirs = pd.read_csv(shared / "estimators" / "tuning-constants.csv").query("row_kind == 'main'")
    theirs = theirs.assign(estimator=theirs["estimator"].str.replace("_", "-"), level=theirs["efficiency_level"])
    both = _estimator_tuning.study(Work()).tables["constants"].merge(theirs, on=["estimator", "level"])
    assert len(both) == 180
    assert list(both["ours"]) == pytest.approx(list(both["constant_recomputed"]), rel=1e-6)
    assert (both["reproduces"] == (both["status"] != "fails")).all()
    missed = both[~both["reproduces"]]
    assert set(zip(missed["estimator"], missed["level"], strict=True)) == set(_estimator_tuning.MISPRINTS)
    # For the two with a tenfold e, the recomputation keeps the printed rejection point, and we derive it from e.
    missed = missed[missed["printed"] < 5 * missed["ours"]]
    assert len(missed) == 3
    assert list(missed["efficiency_of_printed"]) == pytest.approx(list(missed["efficiency_recomputed"]), abs=1e-4)
