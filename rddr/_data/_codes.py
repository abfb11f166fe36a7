"""Which of a quality column's codes mean that a reading is good."""

from __future__ import annotations

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._data._names import CONFIDENCES, TRUE_IS_BAD, TRUE_IS_GOOD
from rddr._data._remarks import Remarks
from rddr._data._sheet import Sheet
from rddr._data._words import is_state

Listed = tuple[bool | int | str, ...]

_GOOD = re.compile(
    r"(opc_?quality_?|ihopc)?good.*|ok|valid|normal|gut|gültig|bom|boa|bon|bonne|bueno|buena|g|substituted"
)
_BAD = re.compile(r"(bad|uncertain|suspect|questionable|invalid|doubtful|schlecht|ungültig|unsicher|mauvais).*")
_TRUE, _FALSE = {"true", "yes", "y", "1", "-1", "wahr"}, {"false", "no", "n", "0", "falsch"}
_FAULTS = TRUE_IS_BAD | {"error", "err", "fault"}
_IP21 = {"1": "Suspect", "2": "Bad", "5": "Suspect/modified", "6": "Bad/modified"}


@dataclass(frozen=True)
class Grade:
    """A quality column."""

    column: int
    judged: int
    """A column of the readings that it speaks of."""
    words: frozenset[str]
    """Those of its name. Columns of the same words are from one system, and share their codes."""
    good: Listed | None = None


@dataclass(frozen=True)
class Codes:
    """A column's different cells, the last of which is the empty one, and the one that each row has."""

    labels: list[str]
    rows: np.ndarray

    @cached_property
    def keys(self) -> list[str]:
        present = np.bincount(self.rows, minlength=len(self.labels))
        return [label.casefold() for label in self.labels[: len(self.labels) - (not present[-1])]]

    def outside(self, accepted: set[str]) -> np.ndarray:
        return np.array([bool(key) and key not in accepted for key in self.keys])[self.rows]


def codes_of(column: pd.Series) -> Codes:
    rows, uniques = pd.factorize(column.astype(str).where(column.notna()) if column.dtype.kind == "O" else column)
    return Codes([*map(_label, uniques), ""], np.where(rows < 0, len(uniques), rows))


def shows_quality(column: pd.Series, said: frozenset[str]) -> bool:
    """Whether the cells are those of a quality. "Normal" or "Shutdown" alone may be the state of the plant."""
    cells = column.dropna()
    counts = Counter(_label(cell).casefold() for cell in cells.iloc[:: len(cells) // 300 + 1].tolist())
    keys, numbers = set(counts) - {""}, _numbers(set(counts))
    if not keys:
        return False
    if 192 in numbers and said:
        return len(keys) <= 12
    if 2 * counts["192"] > counts.total():
        return len(numbers) == len(keys) and all(0 <= n <= 31 or 64 <= n <= 91 or 192 <= n <= 219 for n in numbers)
    if said & CONFIDENCES:
        return "100" in keys
    if said & (TRUE_IS_GOOD | _FAULTS) and keys <= _TRUE | _FALSE:
        return True
    # A column of readings may have "Bad" in a value's place, but then it has numbers too.
    if any(re.fullmatch(r"[-+]?[\d.,]+(e.*)?", key) for key in keys) and not said:
        return False
    worded = [key for key in keys if re.fullmatch(r"(good|bad|uncertain|suspect|questionable)(?![ a-z]{12}).*", key)]
    if said:
        return bool(worded) or (any(map(_GOOD.fullmatch, keys)) and any(map(_BAD.fullmatch, keys)))
    return any(key.startswith("good") for key in worded)


def bad_readings(sheet: Sheet, grades: Sequence[Grade], good: Listed | None, remarks: Remarks) -> dict[int, np.ndarray]:
    """For each quality column and row, None or the cause for which the reading is not used.

    Args:
        sheet: The cells.
        grades: The quality columns.
        good: The codes that the user gave for them all.
        remarks: Gets the codes as they were understood.
    """
    codes = {each.column: codes_of(sheet.cells[each.column]) for each in grades}
    systems: dict[tuple[frozenset[str], Listed | None], list[Grade]] = {}
    for each in grades:
        systems.setdefault((each.words, each.good), []).append(each)
    usual = {
        system: _tally([codes[each.column] for each in own], [sheet.cells[each.judged] for each in own])
        for system, own in systems.items()
    }
    accepted = {system: _accepted(tally, *system) for system, tally in usual.items()}
    if good is not None:
        listed = _keys(good)
        free = [system for system in systems if system[1] is None and not system[0] & TRUE_IS_BAD]
        # With several systems in one file, the list is for those whose codes it has.
        meant = [system for system in free if usual[system].most_common(1)[0][0] in listed]
        meant = meant or [system for system in free if listed & set(usual[system])] or free
        accepted |= dict.fromkeys(meant, listed)
        remarks.acted |= {"good_quality"} if meant else set()
    causes: dict[int, np.ndarray] = {}
    shown = []
    for system in sorted(systems, key=lambda system: accepted[system] is None):
        own, tally = systems[system], usual[system]
        fine = accepted[system]
        if fine is None:
            fine = {tally.most_common(1)[0][0]}
            if not all(_adds_nothing(each, codes[each.column].outside(fine), grades, causes) for each in own):
                raise _unsettled(sheet, own[0], tally, alone=len(systems) == 1)
        for each in own:
            name = sheet.label(each.column)
            causes[each.column] = _causes(codes[each.column], fine, name, "0" in fine and not (good or each.good))
        labels = {label.casefold(): label for each in own for label in codes[each.column].labels if label}
        sides = [sorted(label for key, label in labels.items() if (key in fine) == side) for side in (True, False)]
        more = f" and {len(own) - 1:,} more" * (len(own) > 1)
        listing = "; ".join(
            f"{word}: {', '.join(side):.60}" for word, side in zip(("good", "bad"), sides, strict=True) if side
        )
        shown.append(f"{sheet.label(own[0].column)}{more} ({listing or 'empty'})")
    remarks.layout["quality"] = ", ".join(shown) or "none"
    return causes


def likeliest_good(codes: list[Codes], readings: list[pd.Series | None]) -> str:
    """The commonest code beside a live reading, as a case file writes it."""
    return toml_code(_tally(codes, readings).most_common(1)[0][0])


def toml_code(text: str, as_key: bool = False) -> str:
    bare = re.fullmatch(r"[A-Za-z0-9_-]+" if as_key else r"0|-?[1-9]\d{0,17}|true|false", text)
    return text if bare else json.dumps(text, ensure_ascii=False)


def _tally(codes: list[Codes], readings: Sequence[pd.Series | None]) -> Counter[str]:
    """How often each code stands beside a live reading. An outage, however long, is logged as nothing or one number."""
    tally: Counter[str] = Counter()
    for own, cells in zip(codes, readings, strict=True):
        weights = np.full(len(own.rows), 1e-9)
        if cells is not None:
            values = pd.factorize(cells)[0]
            weights += (values >= 0) & ~pd.Series(values * len(own.labels) + own.rows).duplicated().to_numpy()
        for key, weight in zip(own.keys, np.bincount(own.rows, weights), strict=False):
            tally[key] += weight
    return tally


def _accepted(tally: Counter[str], said: frozenset[str], listed: Listed | None) -> set[str] | None:
    """The good codes, or None where systems differ on them."""
    if listed is not None:
        return _keys(listed)
    keys, commonest = set(tally) - {""}, tally.most_common(1)[0][0]
    numbers = _numbers(keys)
    if said & TRUE_IS_BAD or (said & _FAULTS and keys <= _TRUE | _FALSE):
        return set(_FALSE)
    good = {key for key in keys if _GOOD.fullmatch(key)}
    if commonest == "100" and all(-1 <= number <= 100 for number in numbers):
        return good | {"100"}
    if said & CONFIDENCES:
        shares = {key: float(key.replace(",", ".")) for key in keys if re.fullmatch(r"[0-9]{1,3}([.,][0-9]+)?", key)}
        full = 100 if max(shares.values(), default=0) > 1 else 1
        return good | {key for key, share in shares.items() if share > full / 2}
    if said & TRUE_IS_GOOD and not numbers & {192, 216}:
        return good | _TRUE
    good |= keys & {"true", "yes"}
    if not numbers and (good or all(_BAD.fullmatch(key) or is_state(key) or key == "false" for key in keys)):
        return good

    def those(test: set[int] | range) -> set[str]:
        return good | {key for key in keys if (number := _numbers({key})) and number.pop() in test}

    if numbers & {192, 216}:  # OPC's "good" and "local override"; their low bits tell of limits
        return those({*range(192, 220), *((44, 150, 151, 252) if "detail" in said else ())})
    if any(number >= 2**30 for number in numbers) and 0 in numbers:  # OPC UA has the severity in its two top bits
        return those(range(2**30))
    if 133 in numbers and numbers <= {0, 1, 16, 133}:  # AVEVA Historian's good first value of a query
        return those({0, 133})
    # InfoPlus.21, PI and OPC UA write 0 for good, but other systems write 1 for good and 0 for bad.
    if _numbers({commonest}) == {0} and (numbers != {0, 1} or "status" in said):
        return those({0, 4} if numbers <= {0, 1, 2, 4, 5, 6} else {0})
    return keys if keys == {"1"} else None


def _adds_nothing(own: Grade, odd: np.ndarray, grades: Sequence[Grade], causes: dict[int, np.ndarray]) -> bool:
    """Whether a column's rarer codes stand only where another column already says that the reading is bad."""
    others = [pd.notna(causes[each.column]) for each in grades if each.column in causes and each.judged == own.judged]
    return bool(others) and not np.any(odd & ~np.any(others, axis=0))


def _causes(codes: Codes, accepted: set[str], name: str, zero_is_good: bool) -> np.ndarray:
    as_ip21 = zero_is_good and {key for key in codes.keys if key.isdecimal()} <= set("012456")
    causes: list[str | None] = []
    for label in codes.labels:
        shown = f"{name} = {label}" if label.casefold() in ("true", "false") else label
        shown = _IP21.get(label, shown) if as_ip21 else shown
        causes.append(f"bad quality ({shown[:40]})" if label and label.casefold() not in accepted else None)
    return np.array(causes, object)[codes.rows]


def _unsettled(sheet: Sheet, grade: Grade, tally: Counter[str], alone: bool) -> InputError:
    name, likeliest = sheet.label(grade.column), toml_code(tally.most_common(1)[0][0])
    key = toml_code(name, as_key=True)
    listing = f"data.good_quality = [{likeliest}]" if alone else f"data.quality = {{ {key} = [{likeliest}] }}"
    return InputError(
        f"the column {name!r} has the quality codes {', '.join(sorted(filter(None, tally))[:8]):.80}, and systems "
        f"differ on which are good. List the good ones, as in {listing}: most readings have that code. If the column "
        f"is no quality, set data.quality = {{ {key} = false }}."
    )


def _label(cell: object) -> str:
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", unicodedata.normalize("NFKC", str(cell)).strip())


def _keys(listed: Listed) -> set[str]:
    return {_label(code).casefold() for code in listed}


def _numbers(keys: set[str]) -> set[int]:
    matches = (re.fullmatch(r"(-?[0-9]{1,12})|0x([0-9a-f]{1,8})", key) for key in keys)
    return {int(match[1]) if match[1] else int(match[2], 16) for match in matches if match}
