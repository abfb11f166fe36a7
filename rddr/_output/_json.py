"""Writing a summary as strict JSON."""

import json
from collections.abc import Iterator, Mapping
from itertools import chain
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from rddr._base._files import write_text

_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


def write_json(path: Path, summary: Mapping[str, Any]) -> None:
    """Write strict JSON atomically: NaN is null, arrays are lists, and times are ISO 8601."""
    write_text(path, chain(_json(summary), "\n"))


def _json(value: Any, depth: int = 0) -> Iterator[str]:
    """Indented for three levels, so that each finding has one line however many there are."""
    if depth == 3 or not isinstance(value, Mapping | list):
        value = _plain(value)
    if depth == 3 or not value or not isinstance(value, Mapping | list):
        yield _encode(value)
        return
    if isinstance(value, Mapping):
        brackets, items = "{}", ((f"{_encode(str(key))}: ", each) for key, each in value.items())
    else:
        brackets, items = "[]", (("", each) for each in value)
    margin = "\n" + "  " * depth
    for place, (label, each) in enumerate(items):
        yield f"{',' if place else brackets[0]}{margin}  {label}"
        yield from _json(each, depth + 1)
    yield margin + brackets[1]


def _plain(value: Any) -> Any:
    """Strict JSON data, which has no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
