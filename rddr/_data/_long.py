"""Long tables: a row for each reading, with its tag, its time and perhaps its quality."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base.units import looks_like_unit
from rddr._data._quality import quality_of, reads_as_quality
from rddr._data._signals import VALUE_NAMES, Columns, Signal, match_names
from rddr._data._words import folded, words

MAX_TAGS = 50_000
_TAG_NAMES = re.compile(r"(pi)?(tag|point|item|signal|sensor|variable|channel|node|metric|messstelle)(name|id)?|name")
_UNIT_NAMES = re.compile(r"(eng|engineering)?(units?|uom|unidade|einheit)(abbreviation)?")


def long_roles(columns: Columns) -> tuple[int, int, list[int]] | None:
    """The columns of tags, values and qualities, if each row holds one reading."""
    sheet = columns.sheet
    if len(sheet.names) > 30 or (columns.claimed and len(columns.columns) == len(columns.tags or ())):
        return None
    times = {column for pair in columns.time_columns for column in pair}
    keys = {c: "".join(words(name)) for c, name in enumerate(sheet.names) if c not in times and columns.sample(c)}
    qualities = [c for c in keys if quality_of(sheet.names[c]) == ""]
    numeric = [c for c in keys if c not in qualities and columns.holds_numbers(c)]
    texts = [c for c in keys if c not in qualities + numeric and not reads_as_quality(sheet.cells[c])]
    tag = next((c for c in texts + numeric if _TAG_NAMES.fullmatch(keys[c])), None)
    value = next((c for c in keys if VALUE_NAMES.fullmatch(keys[c])), None)
    for column in texts if columns.tags else ():
        if match_names(columns.tags or (), list(sheet.cells[column].dropna().astype(str).unique()[:MAX_TAGS])):
            tag = column
            break
    if tag is None and texts and times and not columns.claimed and (value is not None or not sheet.has_header):
        tag = texts[0] if len(numeric) <= 2 else None
    numeric = [column for column in numeric if column != tag]
    if not sheet.has_header and tag is not None and 2 <= len(keys) <= 4:
        value, *others = [column for column in keys if column != tag]
        qualities = [c for c in others if not all(map(looks_like_unit, columns.sample(c))) or c in numeric]
    elif value is None and len(numeric) == 1 and not columns.claimed:
        value = numeric[0]
    if tag is None or value is None:
        return None
    qualities += [c for c in keys if c not in (tag, value, *qualities, *numeric) and reads_as_quality(sheet.cells[c])]
    qualities += [c for c in numeric if c not in (value, *qualities) and _holds_codes(keys[c], columns.sample(c))]
    return tag, value, qualities


def _holds_codes(name: str, sample: list[str]) -> bool:
    """Whether a spare column of numbers is a quality: by a short name, or because most cells are OPC's "good"."""
    return name in ("q", "qc") or 2 * sum(cell in ("192", "192.0") for cell in sample) > len(sample)


def read_long(columns: Columns, tag_column: int, value_column: int, qualities: list[int]) -> dict[str, Signal]:
    sheet = columns.sheet
    columns.keep_one_time()
    if not columns.time_columns:
        raise InputError("each row holds one tag's reading, but no column is the time. Name it in data.time.")
    labels = sheet.cells[tag_column]
    codes, uniques = pd.factorize(labels.astype(str).where(labels.notna()))
    names = [re.sub(r"\.0$", "", name) if labels.dtype.kind == "f" else name.strip() for name in uniques]
    if len(names) > MAX_TAGS:
        raise InputError(f"there are {len(names):,} tags, and the limit is {MAX_TAGS:,}. Export fewer.")
    # One tag may be spelt in several ways down the file, unless the case tells the spellings apart.
    keys = [folded(name) for name in names]
    tags = list(columns.tags or dict(zip(keys[::-1], names[::-1], strict=True)).values())
    tags = tags if columns.tags else sorted(filter(None, tags), key={n: i for i, n in enumerate(names)}.__getitem__)
    found = match_names(tags, names)
    columns.check_present(found, names, "row")
    owner = np.full(len(names) + 1, -1)
    for number, positions in enumerate(found.values()):
        owner[positions] = number
    by_key = {key: number for key, number in zip(keys, owner, strict=False) if number >= 0}
    owner[:-1] = [by_key.get(key, -1) if number < 0 else number for key, number in zip(keys, owner, strict=False)]
    series = owner[codes]
    times = columns.times(columns.time_columns[0], [value_column], codes)
    values, causes = columns.values(value_column, qualities)
    unit_column = next((c for c, name in enumerate(sheet.names) if _UNIT_NAMES.fullmatch(folded(name))), None)
    groups = pd.Series(series).groupby(np.where(np.isnan(times), -1, series)).indices
    signals = {}
    for number, tag in enumerate(found):
        rows = groups.get(number, np.zeros(0, int))
        units = [] if unit_column is None else sheet.cells[unit_column].iloc[rows[:100]].dropna().tolist()
        unit = str(units[0]).strip() if units else ""
        signals[tag] = Signal(times[rows], values[rows], None if causes is None else causes[rows], unit)
    columns.notes.append("Read as a long table: one reading a row.")
    return signals
