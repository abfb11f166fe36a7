"""What the name of a column says of its role, and which names are a case's tags."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from rddr._data._words import folded, split_unit, words

_VALUE = "value|val|reading|result|valor|valeur|valore|wert|messwert|pv"
_SERIES = re.compile(
    r"(pi|t|opc)?(tag|point|item|signal|sensor|var|variable|channel|node|metric|messstelle|meter|instrument|device"
    r"|field|measurement|parameter|attribute|property|series|entity|measure)(name|id|index|path|no)?|name|id"
)
_UNIT = re.compile(r"(eng|engineering)?(units?|uom|unidade|einheit)(abbreviation|ofmeasure)?|egu|eu")

TRUE_IS_GOOD = {"good", "valid", "validity", "ok", "gültig"}
TRUE_IS_BAD = {"questionable", "bad", "invalid", "uncertain", "suspect", "stale", "system", "issystem"}
CONFIDENCES = {"confidence", "conf", "percentgood", "pctgood"}
_GRADES = {"quality", "qual", "qlty", "status", "statuscode", "qualitycode", "integrity", "dataintegrity", "opcquality"}
_GRADES |= {"qualidade", "qualität", "qualitaet", "güte", "qualité", "qualite", "calidad", "qualità", "kwaliteit"}
_GRADES |= {"qstatus", "qlevel"}  # InfoPlus.21's IP_TREND_QSTATUS and IP_TREND_QLEVEL
HINTS = {"q", "qc", "qf", "flag", "flags", "state", "sts", "error", "err", "fault"}
"""These name a quality only if the cells bear it out."""
_QUALITIES = _GRADES | TRUE_IS_GOOD | TRUE_IS_BAD | CONFIDENCES | HINTS
_FILLERS = {
    "is",
    "data",
    "opc",
    "ua",
    "code",
    "value",
    "ip",
    "trend",
    "tag",
    "signal",
    "detail",
    "string",
    "text",
    "of",
}


def names_value(name: str) -> bool:
    """Whether a column is called just "Value", or the like."""
    return bool(re.fullmatch(rf"(iptrend)?({_VALUE})y?", "".join(words(split_unit(name)[0]))))


def names_average(name: str) -> bool:
    return bool({"avg", "average", "mean"} & set(words(name)))


def mentions_value(name: str) -> bool:
    """As "VarValue" and "float_val" do."""
    return any(re.fullmatch(rf"{_VALUE}|.*(value|wert)", word) for word in words(name))


def names_series(name: str) -> bool:
    return bool(_SERIES.fullmatch("".join(words(name))))


def names_unit(name: str) -> bool:
    return bool(_UNIT.fullmatch("".join(words(name))))


@lru_cache(1000)
def quality_words(name: str) -> frozenset[str]:
    """The words of a name such as "OPC Quality" or "Status.1". None of a name that says anything else."""
    plain = re.sub(r"(?i)(?:%|percent|pct)[ _]*good", " percentgood ", re.sub(r"\d+", " ", name[:300]))
    said = set(words(re.sub("(?<=[A-Z])(?=[A-Z][a-z])", " ", plain)))
    numbered = re.fullmatch(r"(?i)\W*q\W*\d+\W*", name[:300])  # Q1 is a flow or a duty
    return frozenset(said if said & _QUALITIES and said <= _QUALITIES | _FILLERS and not numbered else ())


def names_quality(name: str) -> bool:
    """Whether a name alone says that the column holds qualities."""
    return bool(quality_words(name) - HINTS - _FILLERS)


def stem(name: str) -> str:
    """The tag in a name such as "FI101.Value (t/h)"."""
    bare = split_unit(name.strip())[0]
    return re.sub(rf"(?i)(?<=\S)[ _.:/-]{{1,3}}(?:{_VALUE}|valuey)$|(?<=\S) ?[(\[](?:{_VALUE})[)\]]$", "", bare)


def match_names(tags: Collection[str], names: Sequence[str]) -> dict[str, list[int]]:
    """For each tag, the positions of the names that fit it best: exactly, loosely, or with a unit or "Value" added."""
    found: dict[str, list[int]] = {}

    def bare(name: str) -> str:
        return folded(split_unit(name.strip())[0])

    for key, of_tag in (
        (str.strip, str.strip),
        (folded, folded),
        (bare, bare),
        (lambda name: folded(stem(name)), bare),
    ):
        taken = {position for positions in found.values() for position in positions}
        free: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            if position not in taken and len(found) < len(tags):
                free.setdefault(key(name), []).append(position)
        found |= {tag: free.pop(of_tag(tag)) for tag in tags if tag not in found and of_tag(tag) in free}
    return found
