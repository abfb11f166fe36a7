"""Units as plants write them.

The text is split into names and powers here, and pint is only asked about single names. So nothing is evaluated,
and pint never gets the chance to read `C` as coulombs, `T/H` as teslas per henry or `Nm3` as a yarn count.
"""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from rddr._errors import InputError, nearest

MAX_LENGTH = 60
ATMOSPHERE = 101_325.0  # Pa: the zero of a gauge pressure

_DEFINITIONS = (
    "normal_cubic_metre = atm * m**3 / (molar_gas_constant * 273.15 * K)",
    "standard_cubic_metre = atm * m**3 / (molar_gas_constant * 288.15 * K)",
    "standard_cubic_foot = atm * ft**3 / (molar_gas_constant * 519.67 * degR)",
    "pound_mole = 453.59237 * mol",
)

# What a name stands for in pint, and how it may be spelt in any letter case.
_SPELLINGS = {
    "second": "s sec secs second seconds seg",
    "minute": "min mins minute minutes",
    "hour": "h hr hrs hour hours",
    "day": "d day days",
    "meter": "m",
    "liter": "l lt",
    "kilogram": "kg",
    "tonne": "t te tonne tonnes",
    "kilotonne": "kt",
    "pound": "lb lbs lbm",
    "1000 * pound": "klb",
    "mole": "mol mole gmol gmole",
    "kilomole": "kmol kmole kgmol kgmole",
    "pound_mole": "lbmol lbmole",
    "normal_cubic_metre": "nm3 m3n",
    "kilonormal_cubic_metre": "knm3",
    "standard_cubic_metre": "sm3 stdm3",
    "kilostandard_cubic_metre": "ksm3",
    "standard_cubic_foot": "scf",
    "standard_cubic_foot / minute": "scfm",
    "standard_cubic_foot / hour": "scfh",
    "standard_cubic_foot / day": "scfd",
    "kilostandard_cubic_foot": "mscf kscf",
    "kilostandard_cubic_foot / hour": "mscfh kscfh",
    "kilostandard_cubic_foot / day": "mscfd kscfd",
    "megastandard_cubic_foot": "mmscf",
    "megastandard_cubic_foot / day": "mmscfd",
    "oil_barrel": "bbl barrel barrels",
    "oil_barrel / day": "bpd",
    "kilooil_barrel / day": "kbpd",
    "gallon / minute": "gpm",
    "liter / minute": "lpm",
    "tonne / hour": "tph",
    "tonne / day": "tpd",
    "bar": "bar",
    "millibar": "mbar",
    "atm": "atm",
    "pascal": "pa",
    "kilopascal": "kpa",
    "psi": "psi",
    "mmHg": "mmhg",
    "millimeter_H2O": "mmh2o mmwc mmca",
    "inch_H2O_39F": "inh2o inwc",
    "kilogram_force / centimeter**2": "kgf_cm2",
    "kelvin": "k degk",
    "delta_degC": "c degc celsius",
    "delta_degF": "f degf fahrenheit",
    "degR": "r degr",
    "kilowatt": "kw",
    "kilojoule": "kj",
    "Btu": "btu",
    "megaBtu": "mmbtu",
}
_NAMES = {name: meaning for meaning, names in _SPELLINGS.items() for name in names.split()}
_CASE_MATTERS = {"S": "siemens", "M": "mole / liter", "Mpa": "MPa", "MPA": "MPa"}
_AMBIGUOUS = {"ton": "t or short_ton", "tons": "t or short_ton", "mt": "t", "mpa": "MPa"}
_ZEROS = {"delta_degC": 273.15, "delta_degF": 273.15 - 32 / 1.8}  # K

_SCALES = {"": 1.0, "frac": 1.0, "fraction": 1.0, "%": 1e-2, "pct": 1e-2, "percent": 1e-2, "ppm": 1e-6, "ppb": 1e-9}
# Analysers give gases by volume, which is by mole for an ideal gas.
_BASES = {"": None} | dict.fromkeys(("mol", "mole", "molar", "vol", "v", "v/v"), "mole")
_BASES |= dict.fromkeys(("wt", "w", "w/w", "m/m", "mass", "weight"), "mass")
_FRACTIONS = {
    spelling: (scale, basis)
    for name, scale in _SCALES.items()
    for word, basis in _BASES.items()
    for spelling in (word + name, name + word)
    if name or not word
} | {"-": (1.0, None), "1": (1.0, None)}

_TOKEN = re.compile(r"\s*(?:([*/(])|(\)|1(?!\d)|%|[^\W\d]+(?:2[oO]|3[nN])?)(?:\s*\^?(-?\d(?:\.\d+)?)(?!\d))?)")
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\d.,])\s*(.*?)\s*", re.DOTALL)


@dataclass(frozen=True)
class _Unit:
    size: Any
    """One step of the unit, as a pint quantity."""
    zero: float = 0.0
    """Where its scale starts, in SI."""
    basis: str | None = None
    """For a fraction, "mole" or "mass"."""
    difference: bool = False
    """Whether it is written like "ΔK", so that no unit's zero matters."""


def conversion(unit: str, to: str, density: float | str | None = None) -> tuple[float, float]:
    """The factor and offset for which `value_in_to = value * factor + offset`.

    A sigma, or any other difference, takes the factor alone. `density` turns a volume into a mass or an amount, and
    back; a bare number is in kg/m3.
    """
    if unit.strip() == to.strip():
        return 1.0, 0.0
    source, target = _parse(unit), _parse(to)
    if source.basis and target.basis and source.basis != target.basis:
        raise InputError(
            f"{unit!r} is a {source.basis} fraction and {to!r} is a {target.basis} fraction. "
            f"Use a {target.basis} fraction, or a variable that is a {source.basis} fraction."
        )
    ratios = [source.size / target.size]
    if density is not None:
        amount, per = _split(density)
        if amount <= 0:
            raise InputError(f"the density should be above 0, not {density!r}.")
        size = amount * _parse(per or "kg/m3").size
        ratios += [ratios[0] * size, ratios[0] / size]
    for ratio in ratios:
        if ratio.dimensionless:
            factor = _tidy(ratio.to_base_units().magnitude)
            if not 0 < factor < math.inf:
                break
            if source.difference or target.difference:
                return factor, 0.0
            return factor, _tidy((source.zero - target.zero) / target.size.to_base_units().magnitude)
    raise InputError(f"{unit!r} does not convert to {to!r}. {_remedy(ratios[0], to)}")


def quantity(value: float | str, unit: str) -> float:
    """A value such as "5 barg" or "45 °C", in `unit`. A bare number is in `unit` already."""
    number, given = _split(value)
    factor, offset = conversion(given or unit, unit)
    return number * factor + offset


def difference(value: float | str, unit: str) -> float:
    """A difference such as "15.6 K" or "10 min", in `unit`. A bare number is in `unit` already."""
    number, given = _split(value)
    return number * conversion(given or unit, unit)[0]


def looks_like_unit(text: str) -> bool:
    """Whether a cell or the end of a column's name is a usual plant unit. This is quick: it does not load pint."""
    if not 0 < len(text) <= MAX_LENGTH:
        return False
    plain = re.sub(r"^\((.*)\)$", r"\1", _plain(text))
    if re.sub(r"[\s().]", "", plain).casefold() in _FRACTIONS:
        return True
    known = _NAMES.keys() | {"1", "g", "mg", "mm", "cm", "ft", "ms", "w", "mw", "j", "mj", "gj", "mpa", "rpm", "hz"}
    try:
        names = [name.casefold() for name, _ in _terms(plain, text)]
    except InputError:
        return False
    return all(name in known or (len(name) > 3 and name[-1] in "ga" and name[:-1] in known) for name in names)


def _split(value: float | str) -> tuple[float, str]:
    number, unit = math.nan, ""
    if isinstance(value, str):
        if len(value) <= 2 * MAX_LENGTH and (match := _NUMBER.fullmatch(value.replace("−", "-"))):
            number, unit = float(match[1]), match[2]
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        number = float(value)
    if not math.isfinite(number):
        raise InputError(
            f'write a number with a decimal point and then its unit, such as "2.5 bar", not {value!r:.60}.'
        )
    return number, unit


def _tidy(number: float) -> float:
    """Drop the rounding error of a chain of definitions, so that a factor of 1000 is exactly that."""
    return float(f"{number:.15g}")


def _remedy(ratio: Any, to: str) -> str:
    for link, example in (
        ("kg/m**3", 'density, such as density = "520 kg/m3"'),
        ("mol/m**3", 'molar density, such as density = "12.4 kmol/m3"'),
        ("kg/mol", 'molar mass as its density, such as density = "42.1 kg/kmol"'),
    ):
        size = _registry().Quantity(1.0, link)
        if (ratio * size).dimensionless or (ratio / size).dimensionless:
            return f"Use a unit like {to!r}, or give the tag the stream's {example}."
    return f"Use a unit of the same kind as {to!r}." if to else "Leave the unit out, or use a fraction such as '%'."


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


@lru_cache(maxsize=1024)
def _parse(unit: str) -> _Unit:
    if len(unit) > MAX_LENGTH:
        raise InputError(f"the unit {unit[:20]!r}... is longer than {MAX_LENGTH} characters. Write one like 'kg/h'.")
    text = _plain(unit)
    if text.startswith(("Δ", "∆")):
        return _Unit(_parse(text[1:]).size, difference=True)
    if fraction := _FRACTIONS.get(re.sub(r"[\s().]|(?<=\w)-", "", text).casefold()):
        return _Unit(_registry().Quantity(fraction[0]), basis=fraction[1])
    if pressure := re.fullmatch(r"(?i)(.+?)[\s_-]*\(?(g|ga|gauge|a|abs|d)\)?", text):
        try:
            size = _product(_terms(pressure[1], unit), unit)
        except InputError:
            size = None
        if size is not None and size.check("[pressure]"):
            return _Unit(size, ATMOSPHERE if pressure[2][0] in "gG" else 0.0)
    terms = _terms(text, unit)
    size = _product(terms, unit)
    if len(terms) == 1 and terms[0][1] == 1:
        return _Unit(size, _ZEROS.get(_NAMES.get(terms[0][0].casefold(), ""), 0.0))
    if size.dimensionless:
        first = _named(terms[0][0], unit)
        return _Unit(size, basis="mass" if first.check("[mass]") else "mole" if first.check("[substance]") else None)
    return _Unit(size)


def _plain(unit: str) -> str:
    """One spelling for degrees, powers and products."""
    text = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("˚", "°")).strip().strip("[]")
    text = text.replace("**", "^").replace("−", "-").replace("·", "*").replace("⋅", "*")
    text = re.sub(r"(?i)(?:°|\bdeg(?:rees?)?|\bo(?=[CF]\b))[\s._]*(?=[CFKR])", "deg", text)
    text = re.sub(r"(?i)\b(kg|lb)[ -]mol", r"\1mol", text)
    text = re.sub(r"(?i)^kgf?\s*/\s*cm\^?2", "kgf_cm2", text)
    return re.sub(r"(?<=[A-Za-z])\.(?=[A-Za-z])", "*", re.sub(r"(?i)m\^3", "m3", text))


def _terms(text: str, unit: str) -> list[tuple[str, float]]:
    """The names in a unit, with their powers. As in "kJ/kg K", all that follows a slash is below the line."""
    unreadable = InputError(f"cannot read the unit {unit!r}. Write it like 'kg/h', 'm3/h' or 'kJ/(kg*K)'.")
    terms: list[tuple[str, float]] = []
    groups, sign, position, expecting = [1], 1, 0, True
    while position < len(text):
        token = _TOKEN.match(text, position)
        if not token or (expecting and (token[1] or token[2]) in "*/)"):
            raise unreadable
        position, (operator, name, power), expecting = token.end(), token.groups(), bool(token[1])
        if operator == "/":
            sign = -1
        elif operator == "(":
            groups.append(sign)
            sign = 1
        elif name == ")":
            if len(groups) == 1 or power:
                raise unreadable
            sign = groups.pop()
        elif name:
            if power and (name + power).casefold() in _NAMES:
                name, power = name + power, None
            terms.append((name, sign * math.prod(groups) * float(power or 1)))
    if expecting or len(groups) > 1:
        raise unreadable
    return terms


def _product(terms: list[tuple[str, float]], unit: str) -> Any:
    try:
        size: Any = math.prod(_named(name, unit) ** power for name, power in terms)
        return size.to_base_units()
    except ArithmeticError:
        raise InputError(f"the unit {unit!r} is too large or too small to use. Write one like 'kg/h'.") from None


def _named(name: str, unit: str) -> Any:
    registry = _registry()
    if name == "1":
        return registry.Quantity(1.0)
    if name in _AMBIGUOUS or name.casefold() in ("ton", "tons") or name == "MT":
        raise InputError(f"{name!r} in the unit {unit!r} has several meanings. Write {_AMBIGUOUS[name.casefold()]}.")
    if unit.isupper() and name in ("S", "M"):
        name = name.lower()
    if meaning := _CASE_MATTERS.get(name) or _NAMES.get(name.casefold()):
        return 1.0 * registry(meaning)
    try:
        # Doubling refuses the offset and logarithmic units that are not in the table above.
        return 2 * registry.Quantity(0.5, registry.get_name(name))
    except Exception:  # pint raises many types for a name that it cannot use
        raise InputError(f"unknown unit {name!r} in {unit!r}. {nearest(name, _SUGGESTIONS)}") from None


_SUGGESTIONS = (
    "kg",
    "t",
    "kmol",
    "m3",
    "Nm3",
    "h",
    "min",
    "s",
    "degC",
    "K",
    "bar",
    "barg",
    "kPa",
    "MPa",
    "psig",
    "atm",
)
