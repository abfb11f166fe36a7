"""Which substance a plant means by a component's name.

The databank answers to any synonym or formula: it takes C1 for carbon, PX for a drug, and C4H8 for one of its isomers.
So short names are looked up here, and the databank's answer counts only for a name that is spelt out.
"""

import re
from typing import Any

from rddr import InputError
from rddr.plugin import did_you_mean

_ALKANES = "meth eth prop but pent hex hept oct non dec undec dodec tridec tetradec pentadec hexadec heptadec octadec"
_SPELLINGS = {
    "methane": "CH4",
    "ethane": "C2H6",
    "ethylene": "C2= C2H4",
    "acetylene": "C2H2",
    "propane": "C3H8",
    "propene": "C3= C3H6",
    "butane": "nC4H10",
    "isobutane": "iC4 isoC4 iC4H10",
    "1-butene": "1C4=",
    "isobutene": "iC4= iC4H8",
    "1,3-butadiene": "butadiene 1,3BD",
    "pentane": "nC5H12",
    "isopentane": "iC5 isoC5 iC5H12",
    "neopentane": "neoC5",
    "hexane": "nC6H14",
    "benzene": "BZ C6H6 benzol",
    "toluene": "TOL C7H8 toluol",
    "ethylbenzene": "EB",
    "o-xylene": "OX",
    "m-xylene": "MX",
    "p-xylene": "PX",
    "hydrogen": "H2",
    "helium": "He",
    "neon": "Ne",
    "argon": "Ar",
    "krypton": "Kr",
    "xenon": "Xe",
    "nitrogen": "N2",
    "oxygen": "O2",
    "chlorine": "Cl2",
    "carbon monoxide": "CO",
    "carbon dioxide": "CO2",
    "carbonyl sulfide": "COS",
    "hydrogen sulfide": "H2S",
    "hydrogen chloride": "HCl",
    "sulfur dioxide": "SO2",
    "ammonia": "NH3",
    "water": "H2O steam",
    "methanol": "MeOH CH3OH",
    "ethanol": "EtOH C2H5OH",
    "1-propanol": "propanol",
    "2-propanol": "IPA",
    "1-butanol": "butanol",
    "1,4-dioxane": "dioxane",
    "acetic acid": "AcOH HAc CH3COOH",
    "ethyl acetate": "EtOAc",
    "ethylene glycol": "MEG",
    "diethylene glycol": "DEG",
    "triethylene glycol": "TEG",
    "ethylene oxide": "EO",
    "dimethyl ether": "DME",
    "methyl tert-butyl ether": "MTBE",
    "ethyl tert-butyl ether": "ETBE",
    "2-butanone": "MEK",
    "4-methyl-2-pentanone": "MIBK",
    "tetrahydrofuran": "THF",
    "dimethylformamide": "DMF",
    "ethanolamine": "MEA",
    "diethanolamine": "DEA",
    "methyldiethanolamine": "MDEA",
    "1,2-dichloroethane": "EDC",
    "vinyl chloride": "VCM",
    "1,1,1,2-tetrafluoroethane": "R134a",
}
_SHORT = {short.casefold(): name for name, shorts in _SPELLINGS.items() for short in shorts.split()}
_SHORT |= {f"{n}c{count}": f"{stem}ane" for count, stem in enumerate(_ALKANES.split(), 1) for n in ("", "n")}

_MIXTURES = re.compile(
    r"lpg|lng|ngl|btx|air|benzine|petrol.*|gasoline|kerosene|kerosine|diesel|.*(naphtha|gas|oil|spirits?)"
    r"|.*\+|.*plus|(c\d+=?'?|.*[ae]ne)s|mixed.*"
)
_CHEMICAL = re.compile(r".*[a-z]{2}(?:[aeyio]ne|ol|[ai]te|ide|ile|in|an|al|yde|form|ether|acid|alcohol)(?:[,-]?\d)?")
_LOCANTS = re.compile(r"\b(?:\d+|[omp]|cis|trans|[ez])\b")


def identify(name: str) -> Any:
    """The databank's entry for the one substance that a name stands for."""
    import chemicals

    key = _key(name)
    short = _SHORT.get(key) if name != "Co" else None
    if not short and _MIXTURES.fullmatch(key):
        raise InputError(f"{name!r} is a mixture. Name its components, or one substance that can stand for it.")
    try:
        found = chemicals.search_chemical(short or name.strip())
    except (ValueError, LookupError):
        raise _unknown(name) from None
    if short or name.strip() == found.CASs or key in (_key(found.common_name), _key(found.iupac_name)):
        return found
    if re.fullmatch(r"(?:[A-Z][a-z]?\d*|[()]\d*){2,}", name.strip()) and _is_formula_of(name.strip(), found):
        if not re.match(r"C\d", found.formula):  # with at most one carbon, a formula has no isomers that plants meet
            return found
        raise _ambiguous(name, found, "is a formula, which several isomers may share")
    if _letters(name) == _letters(found.common_name) and _locants(name) < _locants(found.common_name):
        raise _ambiguous(name, found, "has several isomers")
    if _CHEMICAL.fullmatch(key) and len(key) > 5 and key != "alcohol":
        return found
    raise InputError(
        f"{name!r} is a short or trade name, which may stand for several substances. "
        "Give the chemical's English name or its CAS number."
    )


def is_a_cut(name: str, names: list[str]) -> bool:
    """Whether a name such as C4, which is taken for the normal alkane, may hold its isomers too."""
    count = re.fullmatch(r"c(\d+)", _key(name))
    return bool(count and int(count[1]) > 3 and f"ic{count[1]}" not in map(_key, names))


def _key(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold()).translate(str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789"))


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", _LOCANTS.sub("", name.casefold()))


def _locants(name: str) -> set[str]:
    return set(_LOCANTS.findall(name.casefold()))


def _is_formula_of(name: str, found: Any) -> bool:
    from chemicals.elements import serialize_formula

    try:
        return bool(serialize_formula(name) == found.formula)
    except (ValueError, LookupError):
        return False


def _ambiguous(name: str, found: Any, reason: str) -> InputError:
    return InputError(
        f"{name!r} {reason}. Give the one that is meant, such as {found.common_name!r}, or its CAS number."
    )


def _unknown(name: str) -> InputError:
    from chemicals.heat_capacity import Cp_data_Poling

    # Among all of the databank's synonyms, the nearest to a slip of the pen is seldom a plant's chemical.
    advice = did_you_mean(name, [each.strip() for each in Cp_data_Poling["Chemical"]] + list(_SPELLINGS))
    advice = f"{advice} Or give" if advice.endswith("?") else "Give its English name or"
    return InputError(f"unknown component {name!r}. {advice} its CAS number.")
