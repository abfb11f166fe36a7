"""A robust fit on a network whose smallest streams the balances hardly see."""

import numpy as np
import pandas as pd
import pytest

import rddr


@pytest.mark.parametrize("estimator", ["welsch", "geman-mcclure"])
def test_noise_is_seldom_explained_by_a_huge_error_in_a_small_stream(estimator):
    case = rddr.load_case("steam-network", {"reconcile.detector": "none", "reconcile.estimator": estimator})
    sigmas = np.array([tag.sigma for tag in case.tags.values()])
    truth, noise = sigmas / 0.025, np.random.default_rng(0).normal(size=(1000, len(sigmas)))
    result = rddr.reconcile(case, pd.DataFrame(truth + sigmas * noise, columns=list(case.tags)))
    left = np.linalg.norm((result.reconciled.to_numpy() - truth) / sigmas, axis=1) / np.linalg.norm(noise, axis=1)
    # Least squares on 11 balances leaves sqrt(17 / 28) = 0.78 of the noise of 28 meters.
    assert left.mean() < 0.80
    assert left.max() < 10
