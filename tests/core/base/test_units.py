"""Expected values are the definitions of NIST Special Publication 811, and the ideal gas law."""

import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rddr._base._errors import InputError
from rddr._base.units import conversion, difference, quantity
from rddr._base.units._names import size_of

R = 8.314462618


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        ("18.36 atm", "Pa", 18.36 * 101325),
        ("5 barg", "bar", 6.01325),
        ("5 bar(g)", "kPa", 601.325),
        ("5 BARA", "kPa", 500),
        ("100 psig", "kPa", 689.4757 + 101.325),
        ("2 kgf/cm²", "Pa", 196133),
        ("2 kg/cm2g", "Pa", 196133 + 101325),
        ("101325 Pa", "barg", 0),
        ("1 MPa", "bar", 10),
        ("10 mmH2O", "Pa", 98.0665),
        ("1 inH2O", "Pa", 249.082),
        ("45 °C", "K", 318.15),
        ("9 °F", "ΔK", 5),
        ("45 ºC", "K", 318.15),
        ("45C", "K", 318.15),
        ("45 DEG C", "K", 318.15),
        ("-40 F", "degC", -40),
        ("212 °F", "K", 373.15),
        ("3.6 t/h", "kg/s", 1),
        ("3.6 T/H", "kg/s", 1),
        ("1 m³/h", "L/min", 1000 / 60),
        ("1 M3/HR", "m^3 s^-1", 1 / 3600),
        ("1 kNm3/h", "kmol/h", 101325 / (R * 273.15)),
        ("1 Nm³/h", "mol/h", 101325 / (R * 273.15)),
        ("1 Sm3/d", "mol/d", 101325 / (R * 288.15)),
        ("1 MMscfd", "lbmol/d", 1e6 / 379.484),
        ("1 kgmol/h", "mol/s", 1 / 3.6),
        ("1 bbl/d", "m3/d", 0.1589873),
        ("1 kJ/kg C", "J/(kg*K)", 1000),
        ("1 kJ/kg/°C", "J/kg.K", 1000),
        ("60 1/min", "s**-1", 1),
        ("1 MW", "kW", 1000),
        ("95 mol%", "mol/mol", 0.95),
        ("95 % mol", "", 0.95),
        ("95 wt%", "kg/kg", 0.95),
        ("95 %", "kg/kg", 0.95),
        ("20 ppm", "mol/mol", 2e-5),
        ("20 mg/kg", "wt%", 2e-3),
        ("1 kbbl/d", "bbl/d", 1000),
        ("1 Mbbl/d", "bbl/d", 1000),
        ("1 MBPD", "bbl/d", 1000),
        ("1 MMbbl", "bbl", 1e6),
        ("1 kilobarrels/day", "bbl/d", 1000),
        ("1 kpph", "kg/h", 453.59237),
        ("1 KLB/HR", "kg/h", 453.59237),
        ("1 kgal/min", "gpm", 1000),
        ("1 MMBtu/hr", "kW", 293.0711),
        ("1 km3/h", "m3/h", 1000),
        ("1 e3m3/d", "m3/d", 1000),
        ("1 10³ m³/d", "m3/d", 1000),
        ("1 E6Sm3/d", "Sm3/d", 1e6),
        ("1 1000 lb/h", "lb/h", 1000),
        ("1 mm3", "m3", 1e-9),
        ("1 dm3", "L", 1),
        ("1 km2", "m2", 1e6),
        ("1 Nl/min", "Nm3/h", 0.06),
        ("1 nl/min", "Nm3/h", 0.06),
        ("1 Nml/min", "Nl/min", 1e-3),
        ("1 m³(n)/h", "Nm3/h", 1),
        ("1 Am3/h", "m3/h", 1),
        ("1 cfm", "m3/s", 4.719474e-4),
        ("1 cubic feet per hour", "m3/h", 0.02831685),
        ("1 short tons/day", "kg/d", 907.1847),
        ("1 imperial_gallon/hour", "L/h", 4.54609),
        ("1 kilograms/hour", "kg/h", 1),
        ("3000 rpm", "Hz", 50),
        ("3000 RPM", "1/min", 3000),
        ("60 rpm", "rad/s", 6.283185),
        ("1 W/(m2.K)", "kW/m2/K", 1e-3),
        ("1 W/mK", "W/(m*K)", 1),
        ("1 Btu/hr-ft2-°F", "W m-2 K-1", 5.678263),
        ("1 m3.s-1", "m3/h", 3600),
        ("1 mPa.s", "cP", 1),
        ("1 in H2O", "Pa", 249.082),
        ("7", "bar", 7),
        (7, "anything", 7),
    ],
)
def test_quantities(value, unit, expected):
    assert quantity(value, unit) == pytest.approx(expected, rel=2e-6, abs=1e-12)


def test_a_difference_has_no_offset():
    assert difference("18 F", "K") == pytest.approx(10)
    assert difference("1 barg", "kPa") == 100
    assert difference("10 min", "s") == 600


@pytest.mark.parametrize(
    ("unit", "to", "density", "factor"),
    [
        ("m3/h", "t/h", 520, 0.52),
        ("t/h", "m3/h", "0.5 g/cm3", 2),
        ("m3/h", "kmol/h", "12 kmol/m3", 12),
        ("Nm3/h", "kg/h", "0.8 kg/Nm3", 0.8),
        ("t/h", "kmol/h", "40 kg/kmol", 25),
    ],
)
def test_density(unit, to, density, factor):
    assert conversion(unit, to, density) == pytest.approx((factor, 0))


@pytest.mark.parametrize(
    ("unit", "to", "words"),
    [
        ("mol%", "kg/kg", "mole fraction"),
        ("wt%", "mol/mol", "mass fraction"),
        ("ppmw", "mol/mol", "mass fraction"),
        ("m3/h", "kg/s", "density"),
        ("m3/h", "kmol/h", "molar density"),
        ("bar", "K", "same kind"),
        ("kmoll/h", "mol/s", "'kmol'"),
        ("ton/h", "kg/s", "several meanings"),
        *((f"{name}/h", "kg/s", "several meanings") for name in ("Mlb", "mlb", "mton", "kton", "MT", "Mt", "gr")),
        *((f"{name}/d", "L/d", "several meanings") for name in ("Mm3", "MSm3", "MNm3", "Mgal", "mbbl", "ML")),
        ("MBtu/h", "kW", "kBtu for a thousand, or MMBtu for a million"),
        ("rad/s", "1/s", "turns or radians"),
        *((name, "kg", "unknown unit") for name in ("pH", "ct", "dlb", "Pt", "grade")),
        ("9**9**9", "K", "cannot read"),
        ("m**99999999", "K", "cannot read"),
        ("kg/", "kg", "cannot read"),
        ("m*" * 10_000, "K", "longer"),
    ],
    ids=lambda text: text[:12],
)
def test_refusals(unit, to, words):
    with pytest.raises(InputError, match=words):
        conversion(unit, to)


@pytest.mark.parametrize("value", ["1,5 bar", "bar", "1e999 bar", float("nan"), True])
def test_a_value_needs_a_finite_number(value):
    with pytest.raises(InputError, match="write a number"):
        quantity(value, "bar")


PIECES = ["kg", "m", "Ym", "h", "C", "°", "g", "bar", "dB", "%", "(", ")", "/", "*", "^", "-", "9", "1", "0", " ", "_"]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.one_of(st.text(max_size=12), st.lists(st.sampled_from(PIECES), max_size=8).map("".join)))
def test_any_text_converts_and_back_or_is_refused(unit):
    for to in ("Pa", "K", ""):
        try:
            factor, offset = conversion(unit, to)
        except InputError:
            continue
        back, shift = conversion(to, unit)
        assert (3 * factor + offset) * back + shift == pytest.approx(3)


def test_the_usual_units_agree_with_pint():
    registry = pint.UnitRegistry()
    gas = "atm / molar_gas_constant"
    meanings = {
        "day": "day",
        "hr": "hour",
        "lt": "liter",
        "kt": "kilotonne",
        "klb": "kilopound",
        "lbmol": "pound * mol / gram",
        "ksm3": f"1000 * m**3 * {gas} / (288.15 * K)",
        "mscfh": f"1000 * ft**3 * {gas} / (519.67 * degR) / hour",
        "kbpd": "1000 * oil_barrel / day",
        "gpm": "gallon / minute",
        "inH2O": "inch * 999.972 * kg / m**3 * g_0",
        "mmH2O": "millimeter_H2O",
        "MMBtu": "megaBtu",
        "M": "mole / liter",
        "S": "siemens",
    }
    same = "min mbar atm psi mmHg degR kW kJ Btu g mg mm cm ft ms W MW J MJ GJ MPa hp cP"
    same += " kWh kcal Gcal torr inHg cmH2O ftH2O ksi kgf lbf cSt mA kV uS kohm gal oz yd mph yr hPa mmol dL kHz"
    for name, meaning in (meanings | {name: name for name in same.split()}).items():
        expected, size = (1.0 * registry(meaning)).to_base_units(), size_of(name)
        assert size.factor == pytest.approx(expected.magnitude, rel=1e-12), name
        assert size.powers == dict(expected.dimensionality), name


def test_only_a_tag_is_told_to_take_a_density():
    with pytest.raises(InputError, match=r"Use a unit of the same kind as 'kmol/h'\.$"):
        quantity("6.1 t/h", "kmol/h")
