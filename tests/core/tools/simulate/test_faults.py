import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rddr import InputError
from rddr._tools.simulate._faults import Corruption, Fault, corrupt


def record(rows):
    truth = pd.DataFrame({"A": np.arange(rows, dtype=float), "B": 5.0, "exact": 1.0})
    return truth, pd.DataFrame({"A": 0.5, "B": 2.0, "exact": 0.0}, truth.index)


def test_noise_is_normal_and_outliers_have_their_share_and_size():
    truth, sigmas = record(10_000)
    readings, labels = corrupt(truth, sigmas, Corruption(outliers=0.1, outlier_size=(4, 7)), 0)
    errors, kinds = ((readings - truth) / sigmas)[["A", "B"]].to_numpy(), labels[["A", "B"]].to_numpy()
    spikes = errors[kinds == "outlier"]
    assert stats.kstest(errors[kinds == "ok"], "norm").pvalue > 0.001
    assert stats.kstest(np.abs(spikes), "uniform", (4, 3)).pvalue > 0.001
    assert stats.binomtest(len(spikes), errors.size, 0.1).pvalue > 0.001
    assert stats.binomtest(int((spikes > 0).sum()), len(spikes)).pvalue > 0.001
    assert (readings["exact"] == 1).all() and (labels["exact"] == "ok").all()


def test_everyday_errors_have_memory_and_an_offset_that_add_up_to_sigma():
    truth = pd.DataFrame(np.zeros((2000, 200)))
    errors = corrupt(truth, truth + 1, Corruption(memory=0.7, offset=0.6), 0)[0]
    assert errors.mean().std() == pytest.approx(0.6, rel=0.15)
    assert errors.std().mean() == pytest.approx(0.8, rel=0.02)
    assert errors.apply(pd.Series.autocorr).mean() == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "size", "expected", "label"),
    [
        ("bias", -4, [0, 1, 0, 1, 4], "bias"),
        ("drift", 4, [0, 1, 3, 5, 4], "drift"),
        ("frozen", None, [0, 1, 1, 1, 4], "frozen"),
        ("gap", None, [0, 1, np.nan, np.nan, 4], "missing"),
    ],
)
def test_each_fault(kind, size, expected, label):
    fault = Fault(kind=kind, tag="A", first=3, last=4, size=size)
    readings, labels = corrupt(*record(5), Corruption(noise=0, faults=[fault]), 0)
    np.testing.assert_array_equal(readings["A"], expected)
    assert labels["A"].tolist() == ["ok", "ok", label, label, "ok"]


@given(st.integers(0, 2**32), st.floats(0, 1), st.integers(1, 30))
def test_a_seed_fixes_the_noise_whatever_else_changes(seed, outliers, rows):
    truth, sigmas = record(30)
    plain, _ = corrupt(truth, sigmas, Corruption(), seed)
    faulty = Corruption(outliers=outliers, faults=[Fault(kind="bias", tag="B", first=1, last=rows, size=3)])
    readings, labels = corrupt(truth[:rows], sigmas[:rows], faulty, seed)
    np.testing.assert_array_equal(readings == plain[:rows], labels == "ok")
    assert truth.equals(record(30)[0])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"tag": "exakt"}, "Did you mean 'exact'"),
        ({"last": 6}, "the record has 5"),
        ({"first": 3}, "before the first"),
        ({"size": None}, "needs a size"),
        ({"kind": "gap"}, "takes no size"),
        ({"tag": "exact"}, "its sigma is 0"),
    ],
)
def test_a_fault_that_cannot_be_is_refused(fault, message):
    with pytest.raises(InputError, match=message):
        table = {"kind": "bias", "tag": "A", "first": 1, "last": 2, "size": 3} | fault
        corrupt(*record(5), Corruption.parse({"faults": [table]}), 0)
