"""The BTX column of Vacaro (2019), against its tables and an independent recomputation."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

from rddr_benchmarks._studies import _btx, _vacaro_btx
from rddr_benchmarks._studies import _vacaro_tables as tables
from rddr_benchmarks._studies._vacaro_btx import BEST_FAIR, BEST_NORMAL, FLOW_TOLERANCES, Setting
from rddr_benchmarks._study import Work
from study_checks import assert_sound, beyond_tolerance, under

NAMES = list(_btx.NOMINAL.index)


@pytest.mark.slow
def test_a_quick_look():
    findings = _vacaro_btx.study(Work(runs=1))
    assert_sound(findings)
    assert [each.verdict for each in under(findings, "Table 3.3").values()] == ["agrees"] * 6
    assert under(findings, "global test")["Without noise, volatility 4"].check == "agrees"
    assert not under(findings, "Tables 4.3")
    assert list(findings.tables["errors"]["status"]) == ["ok"] * 4


def test_a_run_that_fails_is_counted_and_has_no_numbers():
    noise = np.zeros((2, 10))
    noise[0] = np.nan
    errors = _btx.errors(_btx.case(_btx.TOLUENE), noise)
    bias = _vacaro_btx._statistics({Setting(_btx.TOLUENE): errors}).set_index("variable")
    assert errors.loc[0, NAMES].isna().all()
    assert bias["runs"].tolist() == [1] * 13
    assert bias["bias"].abs().max() < 1e-5


@pytest.mark.parametrize(
    "line", [pytest.param(line, marks=() if line == 5 else pytest.mark.slow) for line in range(16)]
)
def test_without_noise(shared, line):
    expected = pd.read_csv(shared / "btx" / "computed_noise_free_reconciliation.csv", comment="#").iloc[line]
    name, *constants = expected["estimator"].split("_")
    settings = {"estimator": {"cn": "contaminated-normal"}.get(name, name)}
    settings |= {"constants": {each[0]: float(each[1:]) for each in constants}} if constants else {}
    found = _btx.errors(_btx.case(expected["alpha_toluene"], expected["variant"], **settings)).iloc[0]
    assert found[NAMES].to_dict() == pytest.approx(expected[NAMES].to_dict(), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("toluene", list(tables.CHI2_RECOMPUTED))
def test_tables_4_1_and_4_2_without_noise(toluene):
    found = _btx.errors(_btx.case(toluene)).iloc[0]
    assert (found["chi2"], found["dof"]) == pytest.approx((tables.CHI2_RECOMPUTED[toluene], 4), abs=0.01)
    for table, fraction, benzene in ((tables.SWEEP, 0.01, 0.025), (tables.MAIN, 0.005, 0.01)):
        allowed = [(FLOW_TOLERANCES | {"xB_B": benzene}).get(name, fraction) for name in NAMES]
        if toluene >= 4 and toluene in table:
            assert (np.abs(found[NAMES].to_numpy(float) - table[toluene]) <= allowed).all()


@pytest.mark.slow
def test_with_noise():
    settings = [Setting(_btx.TOLUENE), *(Setting(4.0, each) for each in ("WLS", BEST_NORMAL, BEST_FAIR))]
    noisy = _vacaro_btx.simulate(Work(), settings, 100)
    assert all((each["status"] == "ok").all() for each in noisy.values())
    figures = list(_vacaro_btx.main_table(noisy))
    assert beyond_tolerance(figures) == []
    assert all(abs(each.value - each.published) <= each.tolerance for each in figures[:13])
    assert {each.quantity for each in figures[:13] if each.verdict == "agrees"} >= {"R", "xD_B", "xB_B", "xB_T"}

    plain, normal, fair = (noisy[each][NAMES] for each in settings[1:])
    smaller = normal.mean().abs() < plain.mean().abs()
    assert smaller[["R", "B", "F", "z_B", "z_T"]].all()
    assert not smaller[["xD_B", "xB_T"]].any()
    assert (ttest_ind(normal[["R", "B", "F"]], plain[["R", "B", "F"]]).pvalue < 0.05).all()
    assert fair["xD_B"].mean() == pytest.approx(plain["xD_B"].mean(), rel=0.1)
    assert (ttest_ind(fair[["D", "F"]], plain[["D", "F"]]).pvalue > 0.05).all()
    # On B the recomputed shift is 1.7 standard errors of 100 runs, so the draw decides the t test. Check the shift.
    assert (fair["B"] - plain["B"]).mean() == pytest.approx(0.0158, abs=0.005)
    assert (noisy[settings[1]]["chi2"] > 9.488).sum() >= 97
    assert (noisy[settings[0]]["chi2"] > 9.488).sum() <= 12
