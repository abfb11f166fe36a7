"""Rows solved without precautions must be what they are with them, and the same together as one at a time."""

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr._estimation.steady.solvers import _descent
from rddr._estimation.steady.solvers._fitting import Fitter

MIXER = {
    "kind": "network",
    "streams": {"A": ["", "N"], "B": ["", "N"], "C": ["N", ""]},
    "components": ["x", "y", "z"],
    "complete": True,
}
TRUE = {"A": 10, "B": 30, "A[x]": 0.6, "A[y]": 0.4, "A[z]": 0.0, "B[x]": 0.2, "B[y]": 0.4, "B[z]": 0.4}
TRUE |= {"C[x]": 0.3, "C[y]": 0.4, "C[z]": 0.3}


def record(seed, sigma):
    """With a fraction on its bound, a moving throughput, gaps, and gross errors up to absurd ones."""
    random = np.random.default_rng(seed)
    tags = {name: {"sigma": sigma if value > 1 else 0.01} for name, value in TRUE.items()}
    frame = pd.DataFrame([TRUE] * 60) + random.normal(size=(60, 11)) * ([0.3] * 2 + [0.01] * 9)
    frame[["A", "B"]] *= np.linspace(0.5, 2, 60)[:, None]
    frame.loc[random.random(60) < 0.2, "B[x]"] = np.nan
    frame.loc[random.random(60) < 0.1, "C[y]"] += 0.08
    frame.loc[0, "A[x]"], frame.loc[30, "B"], frame.loc[50:, ["A", "B"]] = 0.05, 3000, np.nan
    return tags, frame


def case_and_record(seed, sigma, twin, estimator):
    tags, frame = record(seed, sigma)
    if twin:
        tags["twin"], frame["twin"] = {"variable": twin, "sigma": 0.02}, frame[twin] + 0.01
    return rddr.Case(model=MIXER, tags=tags, reconcile={"estimator": estimator, "compensate": False}), frame


CASES = [(0, 0.3, None, "wls"), (1, "3%", None, "wls"), (2, 0.3, "A[x]", "wls"), (3, 0.3, "B", "fair")]


@pytest.mark.parametrize("keys", CASES)
def test_precautions_change_nothing(monkeypatch, keys):
    (case, frame), careful, solve = case_and_record(*keys), [], Fitter._row
    monkeypatch.setattr(Fitter, "_row", lambda *given: careful.append(1) or solve(*given))
    quick = rddr.reconcile(case, frame)
    assert len(careful) < 20
    monkeypatch.setattr(_descent, "MAX_WORK", 0)
    slow = rddr.reconcile(case, frame)
    assert len(careful) > 60

    assert quick.flags.equals(slow.flags)
    assert (quick.flags == "outlier").any(axis=None)
    for name in ("reconciled", "sigma", "residuals", "unmeasured"):
        np.testing.assert_allclose(getattr(quick, name), getattr(slow, name), rtol=1e-5, atol=1e-6)
    columns = ["status", "objective", "chi2", "dof"]
    pd.testing.assert_frame_equal(quick.samples[columns], slow.samples[columns], rtol=1e-6)


@pytest.mark.parametrize("keys", [CASES[1], (4, 0.3, "A[x]", "welsch")])
def test_together_or_alone_gives_the_same(keys):
    case, frame = case_and_record(*keys)
    together, online = rddr.reconcile(case, frame), rddr.Reconciler(case)
    steps = [online.step(time, row) for time, row in enumerate(frame.to_dict("records"))]
    np.testing.assert_allclose([list(step.reconciled.values()) for step in steps], together.reconciled, atol=1e-9)
    np.testing.assert_allclose([[step.sigma[tag] for tag in frame] for step in steps], together.sigma, rtol=1e-6)
    assert [step.status for step in steps] == together.samples["status"].tolist()


def test_a_model_that_measures_everything_has_its_closed_form():
    """The point of a circle that is nearest to the readings lies on their radius."""
    model = {"kind": "equations", "equations": ["a^2 + b^2 = 25"]}
    case = rddr.Case(model=model, tags={"a": {"sigma": 0.1}, "b": {"sigma": 0.1}}, reconcile={"estimator": "wls"})
    readings = np.random.default_rng(0).normal([3, 4], 0.1, (20, 2))
    result, radii = rddr.reconcile(case, pd.DataFrame(readings, columns=["a", "b"])), np.hypot(*readings.T)[:, None]
    np.testing.assert_allclose(result.reconciled, 5 * readings / radii, atol=1e-6)
    np.testing.assert_allclose(result.sigma, 0.1 * readings[:, ::-1] / radii, rtol=1e-5)
