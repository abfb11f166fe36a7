"""Problems from the literature, crossed with the optimisers. Those that take long with all but the default are slow."""

from functools import partial

import numpy as np
import pytest

import public_problems as problems
from public_problems import NIST, numbers

OTHERS = ["sqp", "interior-point", "bfgs", "hybrid", "nelder-mead", "pso"]


def optimizers(names, slow):
    marked = [pytest.param(each, marks=pytest.mark.slow) if each in slow else each for each in names]
    return pytest.mark.parametrize("optimizer", marked)


EVERY = optimizers(["gauss-newton", *OTHERS], slow=[])
DEFAULT_FIRST = optimizers(["gauss-newton", *OTHERS], slow=OTHERS)


def closely(optimizer):
    """By default a direct search stops at about a hundredth of a sigma, and the published values have more digits."""
    options = {"pso": {"tolerance": 1e-8, "generations": 1000}, "nelder-mead": {"tolerance": 1e-8}}
    return {"optimizer": optimizer, "optimizer_options": options.get(optimizer, {})}


@EVERY
def test_pai_and_fisher(optimizer):
    result, (measured, unmeasured) = problems.pai_and_fisher(**closely(optimizer)), problems.PAI_AND_FISHER
    assert list(result.reconciled.iloc[0]) == pytest.approx(measured, abs=5e-4)
    assert list(result.unmeasured.iloc[0][["u1", "u2", "u3"]]) == pytest.approx(unmeasured, abs=1e-3)


@EVERY
def test_swartz_exchangers(optimizer):
    result = problems.swartz(**closely(optimizer))
    assert list(result.samples.iloc[0][["chi2", "dof"]]) == pytest.approx([14.797, 3], abs=1e-3)
    assert list(result.unmeasured.iloc[0][["UA4", "UA4.sigma"]]) == pytest.approx([267.50, 4.94], abs=0.01)


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(
    "name",
    [each if each in ("Misra1a", "BoxBOD", "DanWood") else pytest.param(each, marks=pytest.mark.slow) for each in NIST],
)
def test_nist_regressions(name, start):
    table = NIST[name].fit(start).parameters
    assert list(table["value"]) == pytest.approx(numbers(NIST[name].values), rel=3e-4)
    assert list(table["sigma"]) == pytest.approx(numbers(NIST[name].sigmas), rel=1e-3)


@optimizers(OTHERS, slow=["pso"])
@pytest.mark.parametrize(
    "name", ["DanWood", *(pytest.param(each, marks=pytest.mark.slow) for each in ("Misra1a", "Rat42"))]
)
def test_nist_regressions_by_the_other_optimisers(name, optimizer):
    misses = NIST[name].fit(0, optimizer=optimizer).parameters["value"] - numbers(NIST[name].values)
    assert (np.abs(misses) < 0.01 * numbers(NIST[name].sigmas)).all()


def test_sigmas_that_are_far_too_wide_still_give_the_least_squares():
    table = NIST["DanWood"].fit(0, sigma=100).parameters
    assert list(table["value"]) == pytest.approx(numbers(NIST["DanWood"].values), rel=1e-4)


REACTORS = {
    "haseltine-rawlings-dimerisation": problems.dimerisation,
    "haseltine-rawlings-batch": partial(problems.two_reactions, (0, 0, 4), 0.5, 0),
    "haseltine-rawlings-stirred-tank": partial(problems.two_reactions, (0, 0, 3.5), 4, 0.01),
    "rawlings-mayne-batch": partial(problems.two_reactions, (1, 0, 4), 0.5, 0),
}


@DEFAULT_FIRST
@pytest.mark.parametrize("reactor", REACTORS)
def test_reactors_from_one_pressure_and_a_poor_prior(reactor, optimizer):
    result, errors = REACTORS[reactor](rows=24, estimator="wls", optimizer=optimizer)
    sigmas = result.unmeasured.filter(regex=r"^[abc]\.sigma").to_numpy()[-len(errors) :]
    assert (result.samples["status"] == "ok").all()
    assert (np.abs(errors) < 3.5 * sigmas).all()
    assert sigmas.max() < 0.06


@pytest.mark.parametrize("seed", range(3))
def test_the_dimerisation_with_every_default(seed):
    assert np.abs(problems.dimerisation(seed)[1]).max() < 0.1


@DEFAULT_FIRST
def test_liebmans_stirred_tank(optimizer):
    result, readings = problems.liebman(rows=20, estimator="wls", optimizer=optimizer)
    truth = list(problems.LIEBMAN_AT_REST.values())
    before, after = (np.sqrt(((each - truth) ** 2).mean()) for each in (readings, result.reconciled))
    assert (after < 0.7 * before).all()
