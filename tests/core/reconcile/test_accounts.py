"""Accounts, against generalised least squares written here."""

import numpy as np
import pandas as pd
import pytest

import rddr

DAYS = 12
SIGMAS = {"crude.F": 3.0, "feed.F": 8.0, "product.F": 5.0, "T.stock": 10.0}
EQUIPMENT = {
    "T": {"kind": "tank", "inlets": "crude", "outlets": "feed"},
    "U": {"kind": "separator", "inlets": "feed", "outlets": ["product", "loss"]},
}


def case(unit="t", reconcile=None, **accounts):
    tags = {name: {"sigma": sigma, "unit": unit if ".F" in name else "t"} for name, sigma in SIGMAS.items()}
    return rddr.Case(
        model={"kind": "flowsheet", "equipment": EQUIPMENT},
        tags=tags,
        kpis={"percent": "100*loss.F/feed.F"},
        accounts={"readings": "amounts"} | accounts,
        reconcile={"estimator": "wls"} if reconcile is None else reconcile,
    )


def record(seed=0, offset_share=0.0):
    """From 25 March to 5 April. The true loss is 10 t a day."""
    random = np.random.default_rng(seed)
    crude = np.append(np.nan, np.resize([1500.0, 500.0], DAYS))
    truth = np.column_stack((crude, 0 * crude + 1000, 0 * crude + 990, 5000 + np.nancumsum(crude - 1000)))
    errors = (1 - offset_share) ** 0.5 * random.normal(size=truth.shape) + offset_share**0.5 * random.normal(size=4)
    times = pd.date_range("2025-03-25", periods=DAYS + 1, name="time")
    return pd.DataFrame(truth + errors * list(SIGMAS.values()), times, list(SIGMAS))


@pytest.mark.parametrize("share", [0.0, 0.6])
def test_totals_are_those_of_generalised_least_squares(share):
    data = record(1, share)
    read = data.to_numpy().T.ravel()
    owner = np.repeat(range(4), DAYS + 1)[np.isfinite(read)]
    read, sigmas, one = read[np.isfinite(read)], np.array(list(SIGMAS.values()))[owner], np.eye(DAYS)
    covariance = np.outer(sigmas, sigmas) * (share * (owner == owner[:, None]) + np.eye(len(owner)))
    tank = np.hstack((one, -one, 0 * one, -np.diff(np.eye(DAYS + 1), axis=0)))
    gain = np.eye(len(owner)) - covariance @ tank.T @ np.linalg.solve(tank @ covariance @ tank.T, tank)
    march = (np.arange(DAYS) < 7) @ np.hstack((0 * one, one, -one, np.zeros((DAYS, DAYS + 1)))) @ gain
    april = (np.arange(DAYS) >= 7) @ np.hstack((0 * one, one, -one, np.zeros((DAYS, DAYS + 1)))) @ gain
    result = rddr.reconcile(case(offsets=share**0.5), data)
    assert result.totals.index.tolist() == ["2025-03", "2025-04"]
    assert result.totals["loss.F"].tolist() == pytest.approx([march @ read, april @ read])
    assert result.totals["loss.F.sigma"].tolist() == pytest.approx(
        [(e @ covariance @ e) ** 0.5 for e in (march, april)]
    )
    shares = np.bincount(owner, april * (covariance @ april)) / (april @ covariance @ april)
    assert list(result.summary["accounts"]["totals"]["loss.F"]["shares"].values()) == pytest.approx(shares)
    assert result.reconciled["T.stock"].tolist() == pytest.approx((gain @ read)[owner == 3])
    assert result.sigma["T.stock"].tolist() == pytest.approx((gain @ covariance @ gain.T).diagonal()[owner == 3] ** 0.5)
    imbalance = tank @ read
    assert result.samples["chi2"].iloc[-1] == pytest.approx(
        imbalance @ np.linalg.solve(tank @ covariance @ tank.T, imbalance)
    )
    assert result.totals["percent"].tolist() == pytest.approx(100 * result.totals["loss.F"] / result.totals["feed.F"])
    assert result.kpis["percent"][1:].tolist() == pytest.approx(
        100 * (result.unmeasured["loss.F"] / result.reconciled["feed.F"])[1:]
    )
    assert not result.summary["warnings"]


def test_means_give_the_totals_of_their_amounts():
    amounts, means = (
        rddr.reconcile(each, record()) for each in (case(by="day"), case("t/d", readings="means", by="day"))
    )
    assert len(means.totals) == DAYS and means.summary["accounts"]["totals"]["loss.F"]["unit"] == "t"
    assert means.totals.to_numpy() == pytest.approx(amounts.totals.to_numpy())


def test_a_lasting_bias_and_a_wrong_dip_are_named_and_kept_out_of_the_loss():
    data = record(2, 0.5)
    data["feed.F"] += 6 * SIGMAS["feed.F"]
    data.iloc[5, 3] += 300
    result = rddr.reconcile(case(reconcile={}, by="all"), data)
    assert set(result.flags["feed.F"][1:]) == {"bias"} and result.flags["T.stock"].iloc[5] == "outlier"
    assert abs(result.totals["loss.F"].item() - 10 * DAYS) < 2 * result.totals["loss.F.sigma"].item() < 130


def test_a_missing_reading_leaves_a_total_undetermined_and_a_missing_row_is_reported():
    data = record().drop(pd.Timestamp("2025-04-03"))
    data.loc["2025-03-28", "product.F"] = np.nan
    result = rddr.reconcile(case(), data)
    assert result.totals["loss.F"].isna().tolist() == [True, False] and result.totals["feed.F"].notna().all()
    assert any("missing before 2025-04-04" in each for each in result.summary["warnings"])


def test_a_level_stands_for_its_stock():
    tables = case().model_dump(exclude_unset=True)
    tables["model"]["equipment"] = EQUIPMENT | {"T": EQUIPMENT["T"] | {"capacity": "8e6 kg"}}
    tables["tags"]["T.stock"] = {"variable": "T.level", "unit": "%", "sigma": SIGMAS["T.stock"] / 80}
    by_level = rddr.reconcile(rddr.Case(**tables), record() / [1, 1, 1, 80]).totals
    pd.testing.assert_frame_equal(by_level, rddr.reconcile(case(), record()).totals, rtol=1e-6)


def test_dates_that_may_name_their_own_day_get_a_warning():
    assert not rddr.reconcile(case(), record()).summary["warnings"]
    (warning,) = rddr.reconcile(case(), record()["2025-04-01":]).summary["warnings"]
    assert "2025-04-01 counts in the month before" in warning


def test_wrong_accounts_are_refused():
    with pytest.raises(rddr.InputError, match='Flows such as t/d are "means"'):
        rddr.reconcile(case("t/d"), record())
    with pytest.raises(rddr.InputError, match="whole record at once"):
        rddr.Reconciler(case())


@pytest.mark.slow
def test_the_band_of_a_loss_allows_for_offsets():
    def held(method):
        found = pd.concat(
            rddr.reconcile(case(reconcile=method, by="all"), record(seed, 0.5)).totals for seed in range(100)
        )
        return ((found["loss.F"] - 10 * DAYS).abs() < 1.96 * found["loss.F.sigma"]).mean()

    print(ours := held({}), white := held({"estimator": "wls"}))
    assert ours >= 0.9 > white
