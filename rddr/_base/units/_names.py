"""What the name of a unit means in a plant.

A name is a usual one, a usual one with a prefix that plants give it, or one that is spelt out in full. A library's
abbreviations are never used: its `kbbl` is 750 barrels of oil, and its `mton` is two pounds.
"""

from __future__ import annotations

import re
from functools import cache
from typing import Any

from rddr._base.units._sizes import IN_ANY_CASE, IN_OWN_CASE, PREFIXED, Size

_METRIC = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "da": 10.0, "h": 100.0}
_METRIC |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_SPELT = {"micro": 1e-6, "milli": 1e-3, "kilo": 1e3, "mega": 1e6, "giga": 1e9}

# Before these, k is a thousand and MM a million. M is the Roman thousand to some, and mega to others.
_TRADE = "bbl|bbls|bpd|bph|bopd|bwpd|bpsd|lb|lbs|lbm|pph|btu|btuh|gal|gph|gpd|cf|cfh|cfd|ft3|scf|scfm|scfh|scfd"
_TRADE += "|m3|nm3|sm3|scm|scmh|scmd"
_M_IS_A_THOUSAND = re.compile(r"M(?i:bbls?|b[ow]?pd|bph|bpsd|cf[hd]?)|mcf[hd]?")

_AMBIGUOUS = {
    r"(?i:tons?)": "t, short_ton or long_ton",
    r"(?i:k_?tons?|kilotons?)": "kt for 1,000 tonnes, or 1000 short_ton",
    r"(?i:m{1,2}t|m{1,2}_?tons?|megatons?)": "t for a metric ton, kt for 1,000 of them, or 1e6 t",
    r"mpa": "MPa or mPa",
    r"mw": "MW or mW",
    r"ML": "mL for millilitres, or Ml for megalitres",
    r"MG": "mg, t for megagrams, or MMgal",
    r"MV": "mV, or 1000 kV",
    r"MS": "ms, or mS for millisiemens",
    r"MMOL": "mmol or Mmol",
    r"MM3": "mm3, km3 for 1,000 m3, or e6m3",
    r"(?i:gr)": "g or grain",
    r"(?i:kph)": "km/h or klb/h",
    r"(?i:ppt)": "g/kg or ng/kg",
    r"(?i:slpm|slm|sccm)": "Nl/min or Nml/min if the standard is 0 °C, and Sl/min if it is 15 °C",
}


def usual_size(name: str) -> Size | None:
    """One step of a unit that plants use. None for any other name, and for one that has several meanings."""
    if size := IN_OWN_CASE.get(name):
        return size
    if meanings(name):
        return None
    if size := IN_ANY_CASE.get(name.casefold()):
        return size
    if trade := re.fullmatch(rf"(?i)(k|mm?)({_TRADE})", name):
        return (1e6 if len(trade[1]) == 2 else 1e3) * IN_ANY_CASE[trade[2].casefold()]
    for prefix, factor in _METRIC.items():
        if name.startswith(prefix) and (size := PREFIXED.get(name.removeprefix(prefix))):
            return factor * size
    return None


def meanings(name: str) -> str | None:
    """What to write in place of a name that has several meanings."""
    if name in IN_OWN_CASE:
        return None
    for pattern, advice in _AMBIGUOUS.items():
        if re.fullmatch(pattern, name):
            return advice
    trade = re.fullmatch(rf"(?i)m({_TRADE})", name)
    if trade and name.casefold() not in IN_ANY_CASE and not _M_IS_A_THOUSAND.fullmatch(name):
        return f"k{trade[1]} for a thousand, or MM{trade[1]} for a million"
    return None


def size_of(name: str) -> Size | None:
    """One step of the unit with this name, or None if there is no such unit."""
    return usual_size(name) or (None if meanings(name) else _spelt_out(name))


def _spelt_out(name: str) -> Size | None:
    word = name.casefold().replace("metre", "meter").replace("litre", "liter").replace("gramme", "gram")
    for prefix, factor in _SPELT.items():
        if word.startswith(prefix) and len(rest := word.removeprefix(prefix)) > 2 and rest in IN_ANY_CASE:
            return factor * IN_ANY_CASE[rest]
    registry = _registry()
    for spelling in dict.fromkeys((name, word, word.removesuffix("s"), word.removesuffix("es"))):
        try:
            own = registry.get_name(spelling)
            # Doubling refuses the offset and logarithmic units.
            quantity = (2 * registry.Quantity(0.5, own)).to_base_units()
        except Exception:  # pint raises many types for a name that it cannot use
            continue
        # Its angles and counts are bare numbers, which would convert to anything.
        if (own == spelling or "_" in spelling) and len(own) > 3 and quantity.dimensionality:
            return None if "radian" in str(quantity.units) else Size(quantity.magnitude, dict(quantity.dimensionality))
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
