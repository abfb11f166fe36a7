import json
import subprocess
import sys

import numpy as np
import pytest
import thermo
from hypothesis import given, settings
from hypothesis import strategies as st

from rddr import InputError
from rddr_simulators._thermo import Component, Cubic, HeatCapacity, look_up

NAMES = ["carbon dioxide", "methane", "propane", "n-butane", "benzene", "n-decane"]
ORACLES = {"PR": thermo.PRMIX, "SRK": thermo.SRKMIX}


@pytest.fixture(scope="module")
def databank():
    return thermo.ChemicalConstantsPackage.from_IDs(NAMES)


def oracle(databank, form):
    from thermo.interaction_parameters import IPDB

    constants, correlations = databank
    kij = IPDB.get_ip_asymmetric_matrix("ChemSep PR", constants.CASs, "kij")
    arguments = {"Tcs": constants.Tcs, "Pcs": constants.Pcs, "omegas": constants.omegas, "kijs": kij}
    return [
        phase(ORACLES[form], arguments, HeatCapacityGases=correlations.HeatCapacityGases)
        for phase in (thermo.CEOSLiquid, thermo.CEOSGas)
    ]


fractions = st.lists(st.floats(1e-9, 1), min_size=6, max_size=6).map(lambda parts: np.array(parts) / sum(parts))


@pytest.mark.parametrize("form", ORACLES)
def test_k_values_and_enthalpies_match_thermo(databank, form):
    components, kij = look_up(NAMES)
    cubic, (liquid, vapour) = Cubic(components, form, np.nan_to_num(kij)), oracle(databank, form)

    @settings(max_examples=100)
    @given(fractions, fractions, st.floats(230, 600), st.floats(3, 6.7))
    def check(x, y, T, log_pressure):
        P = 10**log_pressure
        theirs = liquid.to(T=T, P=P, zs=list(x)), vapour.to(T=T, P=P, zs=list(y))
        expected = np.exp(np.subtract(theirs[0].lnphis(), theirs[1].lnphis()))
        assert cubic.k_values(x, y, T, P).full().ravel() == pytest.approx(expected, rel=1e-8, abs=0)
        assert float(cubic.enthalpy(x, T, P, "liquid")) == pytest.approx(theirs[0].H(), abs=1e-4)
        assert float(cubic.enthalpy(y, T, P, "vapour")) == pytest.approx(theirs[1].H(), abs=1e-4)

    check()


def test_given_constants_and_a_constant_heat_capacity():
    gas = Cubic([Component("methane", 16.04, 190.6, 4.6e6, 0.011, HeatCapacity([35.7]))])
    departure = thermo.PR(Tc=190.6, Pc=4.6e6, omega=0.011, T=330, P=5e6).H_dep_g
    assert float(gas.enthalpy([1.0], 330, 5e6, "vapour")) == pytest.approx(35.7 * (330 - 298.15) + departure)


def test_a_pair_without_kij_is_told_from_one_of_zero():
    _, kij = look_up(["propene", "propane", "water"])
    assert kij[0, 1] == kij[1, 0] == 0.0078
    assert np.isnan(kij[0, 2])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["porpane", "ethane"], "unknown component 'porpane'. Did you mean 'propane'"),
        (["qqqqzzzz", "ethane"], "English name or its CAS number"),
        (["propene", "propylene"], "the same substance"),
    ],
)
def test_bad_names(names, message):
    with pytest.raises(InputError, match=message):
        look_up(names)


def test_a_second_run_does_not_load_the_databank(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    look_up(["ethane", "propane"])
    script = (
        "import sys; from rddr_simulators._thermo import look_up;"
        "print(look_up(['ethane', 'propane'])[0][1].critical_temperature, 'chemicals' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["369.89", "False"]


def test_a_spoilt_cache_is_harmless(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    expected = look_up(["ethane", "propane"])[0]
    (path,) = (tmp_path / "rddr").iterdir()
    good = path.read_bytes()
    for spoilt in (b"", good[:200], b"\xff\xfe\x00", b"[1]", b"null", b"{}", good.replace(b"369.89", b"396.89")):
        path.write_bytes(spoilt)
        assert look_up(["ethane", "propane"])[0] == expected
        assert json.loads(path.read_bytes()) == json.loads(good)
    monkeypatch.setenv("XDG_CACHE_HOME", str(path))  # A file, so nothing can be written under it.
    assert look_up(["ethane", "propane"])[0] == expected
