"""Leaks, look-alike meters, the sizes of faults, pre-filters, and how the report shows them."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import rddr
from steady_cases import FLOWS, RECYCLE, SIGMAS, blamed, equations, incidence, network, run

NOISE = SIGMAS * np.random.default_rng(3).standard_normal((60, 7))
LEAKING = np.array([8.0, 18, 15, 5, 10, 5, 5])  # 3 more enter, and leave at N2


@pytest.mark.parametrize("detector", ["imt", "mimt", "sscs", "sege", "exhaustive", "glr"])
def test_a_leak_is_found_and_sized(detector):
    readings = np.where(np.arange(60)[:, None] < 30, FLOWS, LEAKING) + NOISE
    result = run(network(detector=detector, leaks=True, alpha=0.001), readings)
    (leak,) = result.summary["details"]["leaks"]
    assert (leak["node"], leak["start"], leak["end"]) == ("N2", 31, 60)
    assert leak["low"] < 3 < leak["high"] < leak["low"] + 0.3
    assert list(result.reconciled.iloc[30:].median()) == pytest.approx(LEAKING, abs=0.15)
    assert result.summary["details"]["leak_like"] == {"S1": ["N1"], "S7": ["N4"]}


def test_meters_that_share_their_only_balance_are_named_together(tmp_path):
    result = run(network(unmeasured=["S2", "S3"], detector="imt"), [5, 5, 13, 5, 5])
    assert list(result.flags.columns[blamed(result)[0]]) == ["S5"]
    assert result.summary["details"]["groups"] == [["S5", "S6"]]
    (finding,) = result.summary["findings"]["S5"]
    spread = 1.96 * np.sqrt(0.25**2 + 0.125**2 + 0.125**2 / 2)
    assert [finding[key] for key in ("low", "size", "high")] == pytest.approx([3 - spread, 3, 3 + spread], abs=2e-3)
    page = result.save(tmp_path).read_text()
    assert "cannot be told from a suspect" in page
    assert "VDI 2048 table" in page


def test_least_squares_flags_one_meter_and_alters_nothing():
    readings = FLOWS + 20 * SIGMAS * np.eye(7)
    result, lenient = run(network(), readings), run(network(alpha=1e-12, max_errors=1), readings)
    assert (blamed(result) == np.eye(7)).all()
    assert ((result.residuals.abs() > 1e-6).to_numpy() == np.eye(7)).all()
    assert result.reconciled.equals(lenient.reconciled)


@pytest.mark.parametrize("detector", ["imt", "sscs", "sege", "imtr1", "cutoff", "mt-nt", "nt-mt", "lct", "mt", "pca"])
def test_detectors_on_a_nonlinear_model(detector):
    case = equations(
        ["a*b = c", "a = d", "b = e", "c = f"],
        {"a": 0.1, "b": 0.1, "c": 0.2, "d": 0.1, "e": 0.1, "f": 0.2},
        detector=detector,
    )
    result = run(case, [[4, 5, 20, 4, 5, 20], [4, 5, 20, 5.5, 5, 20]])
    assert not blamed(result)[0].any()
    assert blamed(result)[1].any() if detector == "pca" else blamed(result)[1, 3]
    if detector not in ("mt", "pca"):
        assert list(result.reconciled.iloc[1]) == pytest.approx([4, 5, 20, 4, 5, 20], abs=0.02)


def filtered(values, **prefilter):
    result = run(equations(["a = b"], {"a": 1}, prefilter=prefilter), np.array(values)[:, None])
    return result.reconciled["a"].to_numpy(), result.sigma["a"].to_numpy()


def test_the_means_use_no_later_row_and_skip_gaps():
    values, sigmas = filtered([3, 5, 10, np.nan, 2, 6], method="moving-average", window=3)
    np.testing.assert_allclose(values, [3, 4, 6, np.nan, 6, 4])
    np.testing.assert_allclose(sigmas**-2, [1, 2, 3, np.nan, 2, 2])
    values, sigmas = filtered([3, 5, 10, 1, 2, 6], method="block-mean", window=3, rescale=False)
    np.testing.assert_allclose([values, sigmas], [[3, 4, 6, 1, 1.5, 3], np.ones(6)])


def test_the_other_filters_match_scipy():
    noise = np.random.default_rng(0).standard_normal(300)
    ends = [signal.savgol_filter(noise[:stop], 9, 2)[-1] for stop in range(9, 301)]
    np.testing.assert_allclose(filtered(noise, method="savitzky-golay", window=9)[0][8:], ends, atol=1e-9)
    top, bottom = signal.cheby1(3, 0.1, 1 / 5)
    values, sigmas = filtered(noise, method="chebyshev", order=3)
    np.testing.assert_allclose(values[100:], signal.lfilter(top, bottom, noise)[100:], atol=1e-3)
    assert values[100:].std() == pytest.approx(sigmas[-1], rel=0.2)


@pytest.mark.parametrize(("example", "suspects"), [("recycle-network", {"S5"}), ("steam-network", {"S14", "S25"})])
def test_the_examples_find_their_simulated_faults(example, suspects):
    assert set(rddr.reconcile(example).summary["suspects"]) == suspects


def test_a_large_network_is_drawn_around_its_suspect(tmp_path):
    streams = {f"S{place}": [f"N{place}" * (place > 0), f"N{place + 1}" * (place < 299)] for place in range(300)}
    result = run(network(streams, [1] * 300, estimator="welsch"), 100 + 30 * (np.arange(300) == 150))
    assert list(result.summary["suspects"]) == ["S150"]
    assert list(result.reconciled.iloc[0]) == pytest.approx([100] * 300)
    assert "60 of 300 streams" in result.save(tmp_path).read_text()


def test_least_squares_sizes_two_lasting_biases_and_spares_their_neighbours():
    biases = np.array([0, 12, 0, 0, -9, 0, 0]) * SIGMAS
    result = run(network(), FLOWS + NOISE + biases)
    assert set(result.summary["suspects"]) == {"S2", "S5"}
    matrix = incidence(RECYCLE) * SIGMAS
    whiten = np.linalg.inv(np.linalg.cholesky(matrix @ matrix.T))
    sizes = np.linalg.lstsq(whiten @ matrix[:, [1, 4]], whiten @ matrix @ ((NOISE + biases) / SIGMAS).mean(axis=0))[0]
    found = [result.summary["findings"][tag][0]["size"] for tag in ("S2", "S5")]
    assert found == pytest.approx(sizes * SIGMAS[[1, 4]], rel=0.03)


@pytest.mark.parametrize("correlations", [[], [["S1", "S2", 0.3]]])
def test_a_row_without_readings_says_so(correlations):
    result = run(network(correlations=correlations), [[0, *FLOWS], [1, *FLOWS * np.nan]], ["time", *RECYCLE])
    assert list(result.samples["status"]) == ["ok", "skipped: no readings"]


def test_a_dead_thermocouple_that_makes_an_equation_undefined_is_set_aside():
    lines = ["Q = 21*(a - b)", "Q = 47.25*(d - c)", "Q = UA*((a - d) - (b - c))/ln((a - d)/(b - c))"]
    case = equations(lines, dict.fromkeys("abcd", 0.5), estimator="welsch")
    result = run(case, [[150, 60, 25, 65], [0, 60, 25, 65]])
    assert list(result.flags.iloc[1]) == ["outlier", "ok", "ok", "ok"]
    assert list(result.reconciled.iloc[1]) == pytest.approx([150, 60, 25, 65])


@pytest.mark.parametrize("faulty", ["A", "B", "C"])
def test_of_meters_that_look_alike_the_one_that_jumped_is_blamed(faulty):
    case = network({"A": ["", "N"], "B": ["N", ""], "C": ["N", ""]}, [1, 1, 1], estimator="welsch")
    truth = np.array([100, 60, 40])
    record = pd.DataFrame(truth + NOISE[:, :3] / SIGMAS[:3], columns=[*"ABC"]).assign(time=range(60))
    record.loc[10, faulty] += 20
    record.loc[30:49, faulty] -= 15
    result = rddr.reconcile(case, record)
    assert list(result.summary["suspects"]) == [faulty]
    assert result.flags.at[10, faulty] == "outlier"
    assert (result.reconciled - truth).abs().max(axis=None) < 5


def test_details_give_times_when_rows_are_left_out(tmp_path):
    times = pd.date_range("2025-01-01", periods=60, freq="h", name="time")
    record = pd.DataFrame(np.where(np.arange(60)[:, None] < 30, FLOWS, LEAKING) + NOISE, times, list(RECYCLE))
    case = network(detector="imt", leaks=True, alpha=0.001).replace({"data.leave_out": [{"end": "2025-01-01 09:00"}]})
    result = rddr.reconcile(case, record)
    (leak,) = result.summary["details"]["leaks"]
    assert (leak["start"], leak["end"], leak["rows"]) == ("2025-01-02T06:00:00", "2025-01-03T11:00:00", 30)
    assert "At 2025-01-03 11:00, the last sample solved" in result.save(tmp_path).read_text(encoding="utf-8")


def test_only_an_examples_own_record_is_called_simulated():
    own = rddr.reconcile("recycle-network")
    assert own.summary["title"] == "Recycle network (simulated readings)"
    assert rddr.reconcile("recycle-network", own.readings).summary["title"] == "Recycle network"


@pytest.mark.parametrize("keys", [{"events": True}, {"events": True, "detector": "imt"}])
@pytest.mark.parametrize(("faulty", "size"), [("S2", 3), ("S4", 7), ("S3", -4)])
def test_a_bias_that_most_rows_pass_makes_no_other_meter_suspect(keys, faulty, size):
    noise = SIGMAS * np.random.default_rng(0).normal(size=(300, 7))
    record = pd.DataFrame(FLOWS + noise, columns=[f"S{each}" for each in range(1, 8)]).assign(time=range(300))
    record.loc[100:249, faulty] += size * SIGMAS[int(faulty[1]) - 1]
    assert list(rddr.reconcile(network(**keys), record).summary["suspects"]) == [faulty]


def test_a_gap_in_one_row_makes_no_look_alikes_for_the_whole_record():
    readings = FLOWS + NOISE + np.eye(7)[1] * 12 * SIGMAS
    readings[[3, -1], 2] = np.nan  # Without S3, the streams S2 and S4 share their only balance.
    assert run(network(), readings[3]).summary["details"]["groups"]
    assert not run(network(), readings).summary["details"]["groups"]
