"""Columns that say whether a reading can be trusted."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._data._words import is_state, words

_GRADES = {"quality", "qual", "status", "qualidade", "qualität", "qualité", "calidad", "statuscode"}
_GRADES |= {"qstatus", "qlevel"}  # InfoPlus.21's IP_TREND_QSTATUS and IP_TREND_QLEVEL
_TRUE_IS_GOOD = {"good", "valid"}
_TRUE_IS_BAD = {"questionable", "bad", "issystem"}
_GOOD = re.compile(r"good.*|ok|valid|normal|gut|bom|boa|bon|bueno|g|substituted")
_BAD = re.compile(r"(bad|uncertain|suspect|questionable|invalid).*")
_IP21 = {1: "Suspect", 2: "Bad", 5: "Suspect/modified", 6: "Bad/modified"}


def quality_of(name: str) -> str | None:
    """The tag whose quality a column holds, by its name: "" for plain "Quality", None if it is no such column."""
    if set(words(name)) - {"is", "data", "opc", "code", "value", "ip", "trend"} in (
        {word} for word in _GRADES | _TRUE_IS_GOOD | _TRUE_IS_BAD
    ) or words(name) == ["is", "system"]:
        return ""
    match = re.fullmatch(r"(?i)(.+?)[ _.:(\[]+(quality|qual|status|q)[)\]]?", name[:300])
    return match[1] if match else None


def reads_as_quality(column: pd.Series) -> bool:
    """Whether the cells are words such as Good and Bad. "Normal" or "Shutdown" alone may be the state of the plant."""
    texts = {str(cell).strip().casefold() for cell in column.dropna().iloc[:1000]}
    return any(re.fullmatch(r"(good|bad|uncertain|suspect|questionable)(?![ a-z]{12}).{0,30}", text) for text in texts)


def bad_quality(column: pd.Series, name: str, good: tuple[bool | int | str, ...] | None) -> np.ndarray:
    """For each row None, or the cause for which its reading is not used."""
    codes, uniques = pd.factorize(column.astype(str).where(column.notna()))
    labels = [_label(cell) for cell in uniques]
    keys = [label.casefold() for label in labels]
    if good is not None and not set(words(name)) & (_TRUE_IS_BAD | {"system"}):
        accepted = {_label(code).casefold() for code in good}
    else:
        counts = np.bincount(codes[codes >= 0], minlength=1)
        accepted = _good_codes(set(keys) - {""}, keys[counts.argmax()] if keys else "", name)
    if {key for key in keys if key.isdecimal()} <= set("012456") and "0" in accepted and good is None:
        labels = [_IP21.get(int(label), label) if label.isdecimal() else label for label in labels]
    labels = [f"{name} = {label}" if label.casefold() in ("true", "false") else label for label in labels]
    causes = [
        None if not key or key in accepted else f"bad quality ({label[:40]})"
        for key, label in zip(keys, labels, strict=True)
    ]
    return np.array([*causes, None], object)[codes]


def _label(cell: object) -> str:
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", unicodedata.normalize("NFKC", str(cell)).strip())


def _good_codes(keys: set[str], commonest: str, name: str) -> set[str]:
    said = set(words(name))
    if said & (_TRUE_IS_BAD | {"system"}) and quality_of(name) == "":
        return {"false", "0", "no"}
    good = {key for key in keys if _GOOD.fullmatch(key)} | (keys & {"true", "yes"})
    if said & _TRUE_IS_GOOD:
        return good | {"1", "-1"}
    numbers = {int(key) for key in keys if re.fullmatch(r"-?\d{1,12}", key)}
    if not numbers and (good or all(_BAD.fullmatch(key) or is_state(key) or key == "false" for key in keys)):
        return good
    if numbers & {192, 216}:  # OPC's "good" and "local override"; their low bits tell of limits
        return good | {str(number) for number in numbers if 192 <= number <= 219}
    # InfoPlus.21, PI and OPC UA write 0 for good, but other systems write 1 for good and 0 for bad.
    if commonest == "0" and (numbers != {0, 1} or "status" in said):
        return good | {"0"} | ({"4"} if numbers <= {0, 1, 2, 4, 5, 6} else set())
    if keys == {"1"}:
        return keys
    raise InputError(
        f"the column {name!r} has the quality codes {', '.join(sorted(keys)[:8]):.80}, and systems differ on which are "
        "good. List the good ones, as in data.good_quality = [0]."
    )
