"""The sizes of the units that plants use."""

from __future__ import annotations

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Size:
    """An amount in SI, with the power of each dimension that it has."""

    factor: float
    powers: dict[str, float] = field(default_factory=dict)

    def __mul__(self, other: Size) -> Size:
        powers = {name: self.powers.get(name, 0) + other.powers.get(name, 0) for name in self.powers | other.powers}
        return Size(self.factor * other.factor, {name: power for name, power in powers.items() if power})

    def __rmul__(self, number: float) -> Size:
        return Size(number * self.factor, self.powers)

    def __pow__(self, exponent: float) -> Size:
        return Size(self.factor**exponent, {name: power * exponent for name, power in self.powers.items() if exponent})

    def __truediv__(self, other: Size) -> Size:
        return Size(self.factor / other.factor, (self * Size(1.0, other.powers) ** -1).powers)


ONE = Size(1.0)
METRE, KILOGRAM, SECOND, MOLE, KELVIN = (
    Size(1.0, {f"[{name}]": 1}) for name in ("length", "mass", "time", "substance", "temperature")
)
PASCAL = KILOGRAM / METRE / SECOND**2
ATMOSPHERE = 101_325 * PASCAL

# The definitions are those of NIST Special Publication 811.
_MINUTE, _HOUR, _DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
_INCH, _FOOT, _LITRE = 0.0254 * METRE, 0.3048 * METRE, 1e-3 * METRE**3
_POUND, _TONNE, _RANKINE = 0.45359237 * KILOGRAM, 1000 * KILOGRAM, 5 / 9 * KELVIN
_GALLON, _BARREL = 231 * _INCH**3, 42 * 231 * _INCH**3
_JOULE, _WATT, _GRAVITY = PASCAL * METRE**3, PASCAL * METRE**3 / SECOND, 9.80665 * METRE / SECOND**2
_HEAD = KILOGRAM / METRE**3 * _GRAVITY
_GAS = ATMOSPHERE / (8.31446261815324 * _JOULE / MOLE / KELVIN)
_NORMAL_CUBIC_METRE, _STANDARD_CUBIC_METRE = (_GAS * METRE**3 / (each * KELVIN) for each in (273.15, 288.15))
_STANDARD_CUBIC_FOOT = _GAS * _FOOT**3 / (519.67 * _RANKINE)
_AMPERE, _NEWTON, _BTU = Size(1.0, {"[current]": 1}), PASCAL * METRE**2, 1055.056 * _JOULE
_CALORIE, _YEAR = 4.184 * _JOULE, 365.25 * _DAY

_CELSIUS, _FAHRENHEIT = "c degc celsius degree_celsius", "f degf fahrenheit degree_fahrenheit"
TURNS = "rev revolution revolutions revolutions_per_minute turn turns rpm rps hz hertz khz"
RADIANS = "rad radian radians deg degree degrees"
_SPELLINGS = {
    "s sec secs second seconds seg": SECOND,
    "min mins minute minutes": _MINUTE,
    "h hr hrs hour hours": _HOUR,
    "d day days": _DAY,
    "wk week weeks": 7 * _DAY,
    "y yr year years": _YEAR,
    "m meter meters metre metres": METRE,
    "in inch inches": _INCH,
    "ft foot feet": _FOOT,
    "yd": 3 * _FOOT,
    "mi": 5280 * _FOOT,
    "mph": 5280 * _FOOT / _HOUR,
    "fpm": _FOOT / _MINUTE,
    "fps": _FOOT / SECOND,
    "ha": 1e4 * METRE**2,
    "m3 am3 cbm cum": METRE**3,
    "cmh": METRE**3 / _HOUR,
    "l lt ltr liter liters litre litres": _LITRE,
    "kl": 1e3 * _LITRE,
    "cc": 1e-3 * _LITRE,
    "ft3 cf acf cuft": _FOOT**3,
    "cfs": _FOOT**3 / SECOND,
    "cfm acfm": _FOOT**3 / _MINUTE,
    "cfh acfh": _FOOT**3 / _HOUR,
    "cfd": _FOOT**3 / _DAY,
    "gal usgal gallon gallons": _GALLON,
    "kg kgs": KILOGRAM,
    "oz": 1 / 16 * _POUND,
    "t te tonne tonnes": _TONNE,
    "metric_ton": _TONNE,
    "short_ton": 2000 * _POUND,
    "long_ton": 2240 * _POUND,
    "kt": 1e3 * _TONNE,
    "lb lbs lbm": _POUND,
    "pph": _POUND / _HOUR,
    "btuh": _BTU / _HOUR,
    "mol mole moles gmol gmole": MOLE,
    "kmol kmole kgmol kgmole": 1e3 * MOLE,
    "lbmol lbmole": 453.59237 * MOLE,
    "nm3 m3n": _NORMAL_CUBIC_METRE,
    "ncmh": _NORMAL_CUBIC_METRE / _HOUR,
    "nl ln ndm3": 1e-3 * _NORMAL_CUBIC_METRE,
    "nlpm": 1e-3 * _NORMAL_CUBIC_METRE / _MINUTE,
    "nml mln ncm3 ncc": 1e-6 * _NORMAL_CUBIC_METRE,
    "sm3 stdm3 scm": _STANDARD_CUBIC_METRE,
    "scmh": _STANDARD_CUBIC_METRE / _HOUR,
    "scmd": _STANDARD_CUBIC_METRE / _DAY,
    "sl": 1e-3 * _STANDARD_CUBIC_METRE,
    "scf": _STANDARD_CUBIC_FOOT,
    "scfm": _STANDARD_CUBIC_FOOT / _MINUTE,
    "scfh": _STANDARD_CUBIC_FOOT / _HOUR,
    "scfd": _STANDARD_CUBIC_FOOT / _DAY,
    "mscf": 1e3 * _STANDARD_CUBIC_FOOT,
    "mscfh": 1e3 * _STANDARD_CUBIC_FOOT / _HOUR,
    "mscfd": 1e3 * _STANDARD_CUBIC_FOOT / _DAY,
    "bbl bbls barrel barrels": _BARREL,
    "bph": _BARREL / _HOUR,
    "bpd bopd bwpd bpsd": _BARREL / _DAY,
    "kbd": 1e3 * _BARREL / _DAY,
    "gpm usgpm": _GALLON / _MINUTE,
    "gph": _GALLON / _HOUR,
    "gpd": _GALLON / _DAY,
    "mgd": 1e6 * _GALLON / _DAY,
    "lps": _LITRE / SECOND,
    "lpm": _LITRE / _MINUTE,
    "lph": _LITRE / _HOUR,
    "lmh": _LITRE / METRE**2 / _HOUR,
    "tph": _TONNE / _HOUR,
    "tpd": _TONNE / _DAY,
    "ktpa": 1e3 * _TONNE / _YEAR,
    "bar": 1e5 * PASCAL,
    "mbar": 100 * PASCAL,
    "atm": ATMOSPHERE,
    "at": 98_066.5 * PASCAL,
    "pa": PASCAL,
    "kpa": 1e3 * PASCAL,
    "psi": _POUND * _GRAVITY / _INCH**2,
    "ksi kpsi": 1e3 * _POUND * _GRAVITY / _INCH**2,
    "torr": 1 / 760 * ATMOSPHERE,
    "mmhg": 13.5951 * METRE * _HEAD,
    "cmhg": 135.951 * METRE * _HEAD,
    "inhg": 13_595.1 * _INCH * _HEAD,
    "mmh2o mmwc mmca mmwg mmws mmaq": METRE * _HEAD,
    "cmh2o": 10 * METRE * _HEAD,
    "mh2o mwc mca": 1e3 * METRE * _HEAD,
    "inh2o inwc inwg": 999.972 * _INCH * _HEAD,
    "fth2o": 1e3 * _FOOT * _HEAD,
    "kgf_cm2": 98_066.5 * PASCAL,
    "kgf": KILOGRAM * _GRAVITY,
    "lbf": _POUND * _GRAVITY,
    "k degk kelvin": KELVIN,
    _CELSIUS: KELVIN,
    _FAHRENHEIT: _RANKINE,
    "r degr rankine": _RANKINE,
    "kw": 1e3 * _WATT,
    "kwh": 1e3 * _WATT * _HOUR,
    "hp bhp": 550 * _FOOT * _POUND * _GRAVITY / SECOND,
    "kj": 1e3 * _JOULE,
    "kcal": 1e3 * _CALORIE,
    "gcal": 1e9 * _CALORIE,
    "btu": _BTU,
    "amp amps": _AMPERE,
    "kv": 1e3 * _WATT / _AMPERE,
    "kva": 1e3 * _WATT,
    "cp": 1e-3 * PASCAL * SECOND,
    "cst": 1e-6 * METRE**2 / SECOND,
    # A speed of rotation counts turns, so 60 rpm is 1 Hz.
    "rev revolution revolutions turn turns": ONE,
    "rad radian radians": Size(1 / math.tau),
    "deg degree degrees": Size(1 / 360),
    "rpm revolutions_per_minute": _MINUTE**-1,
    "rps hz hertz": SECOND**-1,
}
IN_ANY_CASE = {name: size for names, size in _SPELLINGS.items() for name in names.split()}
PREFIXED = {
    "m": METRE,
    "g": 1e-3 * KILOGRAM,
    "s": SECOND,
    "mol": MOLE,
    "l": _LITRE,
    "L": _LITRE,
    "M": MOLE / _LITRE,
    "N": _NEWTON,
    "Nm": _JOULE,
    "Pa": PASCAL,
    "bar": 1e5 * PASCAL,
    "Torr": 1 / 760 * ATMOSPHERE,
    "J": _JOULE,
    "cal": _CALORIE,
    "Wh": _WATT * _HOUR,
    "W": _WATT,
    "VA": _WATT,
    "A": _AMPERE,
    "Ah": _AMPERE * _HOUR,
    "V": _WATT / _AMPERE,
    "S": _AMPERE**2 / _WATT,
    "ohm": _WATT / _AMPERE**2,
    "Ω": _WATT / _AMPERE**2,
    "Hz": SECOND**-1,
}
"""The symbols that take a metric prefix."""
IN_OWN_CASE = {
    **PREFIXED,
    **dict.fromkeys(("Mpa", "MPA"), 1e6 * PASCAL),
    **dict.fromkeys(("MWH", "Mwh"), 1e6 * _WATT * _HOUR),
    "a": _YEAR,
    "mm3": 1e-9 * METRE**3,
    "MM": 1e-3 * METRE,
    "CM": 1e-2 * METRE,
    "MA": 1e-3 * _AMPERE,
    "MTPH": _TONNE / _HOUR,
    "MTPD": _TONNE / _DAY,
    "P": 0.1 * PASCAL * SECOND,
    "St": 1e-4 * METRE**2 / SECOND,
}
ZEROS = dict.fromkeys(_CELSIUS.split(), 273.15) | dict.fromkeys(_FAHRENHEIT.split(), 273.15 - 32 / 1.8)
"""Where a scale of temperature starts, in kelvin."""
