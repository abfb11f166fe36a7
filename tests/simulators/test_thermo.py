import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import thermo
from hypothesis import given, settings
from hypothesis import strategies as st

import rddr
from rddr import InputError
from rddr_simulators._thermo import Component, Cubic, HeatCapacity, look_up
from rddr_simulators._thermo._names import _SHORT, identify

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
        ours = cubic.phase(x, T, P, "liquid"), cubic.phase(y, T, P, "vapour")
        log_k = ours[0].log_fugacity_coefficients - ours[1].log_fugacity_coefficients
        assert np.exp(log_k.full()).ravel() == pytest.approx(expected, rel=1e-8, abs=0)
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
        *(([name, "ethane"], "is a mixture") for name in ("LPG", "natural gas", "C6+", "pentanes", "petroleum ether")),
        *(
            ([name, "ethane"], "isomers")
            for name in ("C4H8", "C8H10", "C4H10", "C2H6O", "xylene", "butene", "2-butene")
        ),
        *(([name, "ethane"], "English name or its CAS number") for name in ("B", "T", "N", "PO", "TEA", "ether")),
    ],
)
def test_bad_names(names, message):
    with pytest.raises(InputError, match=message):
        look_up(names)


def test_names_as_plants_write_them():
    expected = {
        "C1": "74-82-8", "c2": "74-84-0", "C3=": "115-07-1", "i-C4": "75-28-5", "n-C4": "106-97-8", "PX": "106-42-3",
        "CO": "630-08-0", "H₂S": "7783-06-4", "CS2": "75-15-0", "isobutylene": "115-11-7", "71-43-2": "71-43-2",
    }  # fmt: skip
    assert {name: identify(name).CASs for name in expected} == expected
    assert all(identify(short).CASs for short in _SHORT)


def column_warnings(*components, **keys):
    model = {"kind": "column", "components": components, "stages": 4, "feed_stage": 2, "pressure": 5, "reflux_ratio": 2}
    tags = {name: {"sigma": 1} for name in ("F", "D", f"z[{components[0]}]")}
    case = rddr.Case(model=model | keys, tags=tags, reconcile={"mode": "steady"})
    summary = rddr.reconcile(case, pd.DataFrame([[100, 50, 0.5]], columns=list(case.tags))).summary
    return " ".join(summary["warnings"]), " ".join(summary["notes"])


def test_a_column_shows_what_each_name_became_and_warns_of_a_cut():
    warnings, notes = column_warnings("P", "C5", substances={"P": "propane"})
    assert "P is propane (CAS 74-98-6); C5 is pentane (CAS 109-66-0)" in notes
    assert "C5 is taken as pure n-pentane" in warnings and "polar" not in warnings


def test_a_polar_mixture_on_a_cubic_gets_a_warning():
    assert re.search(r"polar \(methanol, water\).*NRTL", column_warnings("MeOH", "H2O")[0])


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
