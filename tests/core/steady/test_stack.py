"""Rows solved together must be what they are when solved one at a time."""

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr._steady import _fitting
from rddr._steady._stack import Stack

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


@pytest.mark.parametrize(("seed", "sigma", "extra"), [(0, 0.3, []), (1, "3%", []), (2, 0.3, ["A[x]"])])
def test_together_or_alone_gives_the_same(monkeypatch, seed, sigma, extra):
    tags, frame = record(seed, sigma)
    for name in extra:
        tags["twin"], frame["twin"] = {"variable": name, "sigma": 0.02}, frame[name] + 0.01
    case, stacked, solve = rddr.Case(model=MIXER, tags=tags, reconcile={"estimator": "wls"}), [], Stack.solve
    monkeypatch.setattr(Stack, "solve", lambda *given: stacked.append(solve(*given)) or stacked[-1])
    together = rddr.reconcile(case, frame)
    assert sum(len(each.rows) for each in stacked) >= 35 if not extra else not stacked
    monkeypatch.setattr(_fitting, "LEAST_ROWS", 1000)
    alone = rddr.reconcile(case, frame)

    assert together.flags.equals(alone.flags)
    assert (together.flags == "outlier").any(axis=None)
    for name in ("reconciled", "sigma", "residuals", "unmeasured"):
        np.testing.assert_allclose(getattr(together, name), getattr(alone, name), rtol=1e-5, atol=1e-6)
    columns = ["status", "objective", "chi2", "dof"]
    pd.testing.assert_frame_equal(together.samples[columns], alone.samples[columns], rtol=1e-6)
