"""NRTL against `thermo`."""

import casadi as ca
import numpy as np
import pytest

from rddr import InputError
from rddr_simulators._column import Column
from rddr_simulators._thermo._mixture import Mixture
from rddr_simulators._thermo._settings import MixtureSettings

pytestmark = pytest.mark.filterwarnings("ignore:The 'float_precision'")
NAMES = ["acetone", "ethanol", "water"]
COLUMN = {"thermo": "NRTL", "stages": 8, "feed_stage": 4, "pressure": 1, "reflux_ratio": 2}


def mixture(names=NAMES, **keys):
    return Mixture(MixtureSettings.parse({"components": names, "thermo": "NRTL"} | keys))


def test_k_values_and_enthalpies_match_thermo():
    from thermo import NRTL, ChemicalConstantsPackage, GibbsExcessLiquid
    from thermo.interaction_parameters import IPDB

    constants, pure = ChemicalConstantsPackage.from_IDs(NAMES)
    b, alpha = (IPDB.get_ip_asymmetric_matrix("ChemSep NRTL", constants.CASs, key) for key in ("bij", "alphaij"))
    theirs = GibbsExcessLiquid(
        VaporPressures=pure.VaporPressures,
        HeatCapacityGases=pure.HeatCapacityGases,
        EnthalpyVaporizations=pure.EnthalpyVaporizations,
        GibbsExcessModel=NRTL(T=300, xs=[0.3, 0.3, 0.4], tau_bs=b, alpha_cs=alpha),
        caloric_basis="Hvap",
    )
    ours, random = mixture().model, np.random.default_rng(0)
    for x, T in zip(random.dirichlet([1, 1, 1], 20), random.uniform(290, 450, 20), strict=True):
        liquid = theirs.to(T=T, P=2e5, zs=x.tolist())
        log_gamma, mixing = ours.activity(ca.DM(x), T)
        assert np.exp(log_gamma.full()).ravel() == pytest.approx(liquid.gammas(), rel=1e-10)
        assert float(mixing) == pytest.approx(liquid.GibbsExcessModel.HE(), abs=1e-7)
        log_k = ours.phase(ca.DM(x), T, 2e5, "liquid").log_fugacity_coefficients  # The vapour is ideal.
        assert np.exp(log_k.full()).ravel() == pytest.approx(liquid.phis(), rel=1e-4)
        ideal = np.dot(x, np.subtract(liquid.Cpig_integrals_pure(), liquid.Hvaps()))
        assert float(ours.enthalpy(ca.DM(x), T, 2e5, "liquid") - mixing) == pytest.approx(ideal, abs=0.1)


def test_the_pairs_of_the_case_replace_those_of_the_databank():
    from thermo import NRTL

    ours = mixture(NAMES[1:], pairs=[{"of": ["water", "ethanol"], "a": [3.458, -0.801], "b": [-586.1, 246.2]}])
    keys = {"tau_as": [[0, -0.801], [3.458, 0]], "tau_bs": [[0, 246.2], [-586.1, 0]], "alpha_cs": [[0, 0.3], [0.3, 0]]}
    expected = NRTL(T=350, xs=[0.2, 0.8], **keys).gammas()
    assert np.exp(ours.model.activity(ca.DM([0.2, 0.8]), 350)[0].full()).ravel() == pytest.approx(expected, rel=1e-12)
    assert "ethanol/water from the case" in ours.notes[0] and not ours.warnings


def test_a_missing_pair_is_named():
    [warning] = Column(COLUMN | {"components": ["acetone", "ethanol", "n-dodecane"]}).warnings
    assert "no NRTL parameters for acetone/n-dodecane" in warning and "acetone/ethanol" not in warning
    with pytest.raises(InputError, match="pairs names 'etanol'"):
        Column(COLUMN | {"components": NAMES, "pairs": [{"of": ["etanol", "water"], "b": [0, 0]}]})


@pytest.mark.parametrize("balances", ["MES", "MESH"])
def test_a_column_stops_short_of_the_azeotrope(balances):
    keys = {"components": NAMES[1:], "stages": 40, "feed_stage": 35, "reflux_ratio": 20, "balances": balances}
    column = Column(COLUMN | keys)
    given = {"F": 100, "D": 10, "z[ethanol]": 0.3}
    variables = [column.variables[place] for place in column.places("input", "parameter")]
    inputs = np.array([given.get(each.name, each.value) for each in variables], dtype=float)
    assert 0.86 < column.steady_state(inputs, column.initial_state(inputs))[0] < 0.894
