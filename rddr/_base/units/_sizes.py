"""What a unit's name stands for. The usual plant units are here, since pint takes most of a second to load."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from typing import Any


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

_CELSIUS, _FAHRENHEIT = "c degc celsius", "f degf fahrenheit"
_SPELLINGS = {
    "s sec secs second seconds seg": SECOND,
    "min mins minute minutes": _MINUTE,
    "h hr hrs hour hours": _HOUR,
    "d day days": _DAY,
    "m": METRE,
    "l lt": _LITRE,
    "kg": KILOGRAM,
    "t te tonne tonnes": _TONNE,
    "kt": 1e3 * _TONNE,
    "lb lbs lbm": _POUND,
    "klb": 1e3 * _POUND,
    "mol mole gmol gmole": MOLE,
    "kmol kmole kgmol kgmole": 1e3 * MOLE,
    "lbmol lbmole": 453.59237 * MOLE,
    "nm3 m3n": _NORMAL_CUBIC_METRE,
    "knm3": 1e3 * _NORMAL_CUBIC_METRE,
    "sm3 stdm3": _STANDARD_CUBIC_METRE,
    "ksm3": 1e3 * _STANDARD_CUBIC_METRE,
    "scf": _STANDARD_CUBIC_FOOT,
    "scfm": _STANDARD_CUBIC_FOOT / _MINUTE,
    "scfh": _STANDARD_CUBIC_FOOT / _HOUR,
    "scfd": _STANDARD_CUBIC_FOOT / _DAY,
    "mscf kscf": 1e3 * _STANDARD_CUBIC_FOOT,
    "mscfh kscfh": 1e3 * _STANDARD_CUBIC_FOOT / _HOUR,
    "mscfd kscfd": 1e3 * _STANDARD_CUBIC_FOOT / _DAY,
    "mmscf": 1e6 * _STANDARD_CUBIC_FOOT,
    "mmscfd": 1e6 * _STANDARD_CUBIC_FOOT / _DAY,
    "bbl barrel barrels": _BARREL,
    "bpd": _BARREL / _DAY,
    "kbpd": 1e3 * _BARREL / _DAY,
    "gpm": _GALLON / _MINUTE,
    "lpm": _LITRE / _MINUTE,
    "tph": _TONNE / _HOUR,
    "tpd": _TONNE / _DAY,
    "bar": 1e5 * PASCAL,
    "mbar": 100 * PASCAL,
    "atm": ATMOSPHERE,
    "pa": PASCAL,
    "kpa": 1e3 * PASCAL,
    "psi": _POUND * _GRAVITY / _INCH**2,
    "mmhg": 13.5951 * METRE * _HEAD,
    "mmh2o mmwc mmca": METRE * _HEAD,
    "inh2o inwc": 999.972 * _INCH * _HEAD,
    "kgf_cm2": 98_066.5 * PASCAL,
    "k degk": KELVIN,
    _CELSIUS: KELVIN,
    _FAHRENHEIT: _RANKINE,
    "r degr": _RANKINE,
    "kw": 1e3 * _WATT,
    "kj": 1e3 * _JOULE,
    "btu": 1055.056 * _JOULE,
    "mmbtu": 1055.056e6 * _JOULE,
}
IN_ANY_CASE = {name: size for names, size in _SPELLINGS.items() for name in names.split()}
IN_OWN_CASE = {
    "g": 1e-3 * KILOGRAM,
    "mg": 1e-6 * KILOGRAM,
    "mm": 1e-3 * METRE,
    "cm": 1e-2 * METRE,
    "ft": _FOOT,
    "ms": 1e-3 * SECOND,
    "W": _WATT,
    "MW": 1e6 * _WATT,
    "J": _JOULE,
    "MJ": 1e6 * _JOULE,
    "GJ": 1e9 * _JOULE,
    "M": MOLE / _LITRE,
    "S": Size(1.0, {"[current]": 2}) / _WATT,
} | dict.fromkeys(("MPa", "Mpa", "MPA"), 1e6 * PASCAL)
ZEROS = dict.fromkeys(_CELSIUS.split(), 273.15) | dict.fromkeys(_FAHRENHEIT.split(), 273.15 - 32 / 1.8)
"""Where a scale of temperature starts, in kelvin."""


def size_of(name: str) -> Size | None:
    """One step of the unit with this name, or None if there is no such unit."""
    return IN_OWN_CASE.get(name) or IN_ANY_CASE.get(name.casefold()) or _from_pint(name)


def _from_pint(name: str) -> Size | None:
    registry = _registry()
    try:
        # Doubling refuses the offset and logarithmic units.
        quantity = (2 * registry.Quantity(0.5, registry.get_name(name))).to_base_units()
    except Exception:  # pint raises many types for a name that it cannot use
        return None
    return Size(float(quantity.magnitude), dict(quantity.dimensionality))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
