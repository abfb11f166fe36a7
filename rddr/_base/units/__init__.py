"""Units as plants write them.

The text is split into names and powers here, and each name is looked up alone. So nothing is evaluated, and no library
gets the chance to read `C` as coulombs, `T/H` as teslas per henry or `Nm3` as a yarn count.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from rddr._base._errors import InputError, nearest
from rddr._base.units._names import meanings, size_of, usual_size
from rddr._base.units._sizes import ATMOSPHERE, KILOGRAM, METRE, MOLE, ONE, PASCAL, RADIANS, TURNS, ZEROS, Size
from rddr._base.units._text import multiplier_of, terms_of, tidied

MAX_LENGTH = 60

_SUGGESTIONS = "kg t kmol m3 Nm3 h min s degC K bar barg kPa MPa psig atm"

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

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\d.,])\s*(.*?)\s*", re.DOTALL)


@dataclass(frozen=True)
class _Unit:
    size: Size
    """Of one step."""
    zero: float = 0.0
    """Where its scale starts, in SI."""
    basis: str | None = None
    """For a fraction, "mole" or "mass"."""
    difference: bool = False
    """Whether it is written like "ΔK", so that no unit's zero matters."""
    angle: str | None = None
    """For a rotation, whether it counts "turns" or "radians"."""


def conversion(unit: str, to: str, density: float | str | None = None) -> tuple[float, float]:
    """The factor and offset for which `value_in_to = value * factor + offset`.

    A sigma, or any other difference, takes the factor alone. `density` turns a volume into a mass or an amount, and
    back; a bare number is in kg/m3.
    """
    return _convert(unit, to, density, of_tag=True)


def _convert(unit: str, to: str, density: float | str | None = None, of_tag: bool = False) -> tuple[float, float]:
    if unit.strip() == to.strip():
        return 1.0, 0.0
    source, target = _parse(unit), _parse(to)
    if source.basis and target.basis and source.basis != target.basis:
        raise InputError(
            f"{unit!r} is a {source.basis} fraction and {to!r} is a {target.basis} fraction. "
            f"Use a {target.basis} fraction, or a variable that is a {source.basis} fraction."
        )
    if {source.angle, target.angle} == {"radians", None}:
        raise InputError(f"one of {unit!r} and {to!r} does not say if it counts turns or radians. Write rpm or rad/s.")
    ratios = [source.size / target.size]
    if density is not None:
        amount, per = _split(density)
        if amount <= 0:
            raise InputError(f"the density should be above 0, not {density!r}.")
        size = amount * _parse(per or "kg/m3").size
        ratios += [ratios[0] * size, ratios[0] / size] if size.factor else []
    for ratio in ratios:
        if not ratio.powers:
            factor = _tidy(ratio.factor)
            if not 0 < factor < math.inf:
                break
            if source.difference or target.difference:
                return factor, 0.0
            return factor, _tidy((source.zero - target.zero) / target.size.factor)
    raise InputError(f"{unit!r} does not convert to {to!r}. {_remedy(ratios[0], to, of_tag)}")


def quantity(value: float | str, unit: str) -> float:
    """A value such as "5 barg" or "45 °C", in `unit`. A bare number is in `unit` already."""
    number, given = _split(value)
    factor, offset = _convert(given or unit, unit)
    return number * factor + offset


def difference(value: float | str, unit: str) -> float:
    """A difference such as "15.6 K" or "10 min", in `unit`. A bare number is in `unit` already."""
    number, given = _split(value)
    return number * _convert(given or unit, unit)[0]


def looks_like_unit(text: str) -> bool:
    """Whether a cell or the end of a column's name is a usual plant unit. This is quick: it does not load pint."""
    if not 0 < len(text) <= MAX_LENGTH:
        return False
    plain = re.sub(r"^\((.*)\)$", r"\1", tidied(text))
    if re.sub(r"[\s().]", "", plain).casefold() in _FRACTIONS:
        return True
    try:
        names = [name for name, _ in terms_of(multiplier_of(plain)[1], text)]
    except InputError:
        return False
    # Alone, these are more often a label, as in "Train (A)", and FT2 is a tag and not a square foot.
    is_label = plain in ("a", "A", "N", "P", "V", "y", "Y", "in", "at", "AT")
    is_tag = re.fullmatch(r"[A-Za-z]+-?\d", plain) and not re.fullmatch(r".*[mM][23]|[a-z]{2}[23]|[a-z]+-1", plain)
    return not (is_label or is_tag) and all(map(_is_usual, names))


def _is_usual(name: str) -> bool:
    spellings = [name, name.lower(), *[name[:-1]] * (len(name) > 3 and name[-1] in "gaGA")]
    return name == "1" or any(usual_size(each) or meanings(each) for each in spellings)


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


def _remedy(ratio: Size, to: str, of_tag: bool) -> str:
    for link, example in (
        (KILOGRAM / METRE**3, 'density, such as density = "520 kg/m3"'),
        (MOLE / METRE**3, 'molar density, such as density = "12.4 kmol/m3"'),
        (KILOGRAM / MOLE, 'molar mass as its density, such as density = "42.1 kg/kmol"'),
    ):
        if of_tag and ratio.powers in (link.powers, (link**-1).powers):
            return f"Use a unit like {to!r}, or give the tag the stream's {example}."
    return f"Use a unit of the same kind as {to!r}." if to else "Leave the unit out, or use a fraction such as '%'."


@lru_cache(maxsize=1024)
def _parse(unit: str) -> _Unit:
    if len(unit) > MAX_LENGTH:
        raise InputError(f"the unit {unit[:20]!r}... is longer than {MAX_LENGTH} characters. Write one like 'kg/h'.")
    text = tidied(unit)
    if text.startswith(("Δ", "∆")):
        return _Unit(_parse(text[1:]).size, difference=True)
    multiplier, rest = multiplier_of(text)
    if multiplier != 1:
        return _Unit(multiplier * _product(terms_of(rest, unit), unit))
    if fraction := _FRACTIONS.get(re.sub(r"[\s().]|(?<=\w)-", "", text).casefold()):
        return _Unit(Size(fraction[0]), basis=fraction[1])
    if pressure := re.fullmatch(r"(?i)(.+?)[\s_-]*\(?(g|ga|gauge|a|abs|d)\)?", text):
        try:
            size = _product(terms_of(pressure[1], unit), unit)
        except InputError:
            size = None
        if size is not None and size.powers == PASCAL.powers:
            return _Unit(size, ATMOSPHERE.factor if pressure[2][0] in "gG" else 0.0)
    terms = terms_of(text, unit)
    size = _product(terms, unit)
    for angle, names in (("turns", TURNS), ("radians", RADIANS)):
        if terms[0][0].casefold() in names.split():
            return _Unit(size, angle=angle)
    if len(terms) == 1 and terms[0][1] == 1:
        return _Unit(size, ZEROS.get(terms[0][0].casefold(), 0.0))
    if not size.powers:
        first = _named(terms[0][0], unit).powers
        return _Unit(size, basis="mass" if first == KILOGRAM.powers else "mole" if first == MOLE.powers else None)
    return _Unit(size)


def _product(terms: list[tuple[str, float]], unit: str) -> Size:
    try:
        size = math.prod((_named(name, unit) ** power for name, power in terms), start=ONE)
    except ArithmeticError:
        size = Size(math.inf)
    if not 0 < abs(size.factor) < math.inf:
        raise InputError(f"the unit {unit!r} is too large or too small to use. Write one like 'kg/h'.")
    return size


def _named(name: str, unit: str) -> Size:
    if name == "1":
        return ONE
    if advice := meanings(name):
        raise InputError(f"{name!r} in the unit {unit!r} has several meanings. Write {advice}.")
    if (size := size_of(name.lower() if unit.isupper() and name in ("S", "M", "G") else name)) is None:
        advice = nearest(name, _SUGGESTIONS.split())
        raise InputError(f"unknown unit {name!r} in {unit!r}. {advice} A rare unit must be spelt out in full.")
    return size
