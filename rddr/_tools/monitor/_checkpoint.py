"""A driver's state as named arrays and JSON, in NumPy's `.npz` format. Nothing in it is ever run."""

from __future__ import annotations

import dataclasses
import io
import json
import zipfile
from typing import Any

import numpy as np

from rddr._derivatives.symbolic._stride import Stride
from rddr._estimation._engine import Rows, Samples, Structure
from rddr._estimation.dynamic._beginning import Start
from rddr._estimation.dynamic._engine import DynamicState
from rddr._estimation.dynamic._held import HeldInputs
from rddr._estimation.dynamic._plant import Linearisation
from rddr._estimation.dynamic._run import Run, Step
from rddr._estimation.dynamic._window import WindowRow
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._cadence import Cadence
from rddr._estimation.errors._changes import Change
from rddr._estimation.errors._filter import Inference
from rddr._estimation.errors._frozen import Repeats
from rddr._estimation.errors._hypotheses import Events, EventSet, Hypotheses
from rddr._estimation.errors._knowledge import Knowledge, Meter, Parameter
from rddr._estimation.errors._learning import Learned
from rddr._estimation.errors._model import Level, OffsetScale, Row
from rddr._estimation.steady._pacing import Pace
from rddr._estimation.steady._tracking import TrackerState
from rddr._reconcile._driver import DriverState

VERSION = "state 3"
"""Raise it when any of the records below, or `_tuning.KINDS`, changes its meaning. rddr 0.1.0 wrote a pickle.

`Knowledge` is read from every version, so its records may only gain fields that have defaults.
"""

_RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kinds in (
        (DriverState, Repeats, Structure, Samples, Rows, TrackerState, Pace, DynamicState),
        (Run, Start, Step, WindowRow, HeldInputs, Linearisation, Stride),
        (Belief, Inference, Hypotheses, Events, EventSet, Learned, Level, Row, OffsetScale, Cadence),
        (Knowledge, Meter, Parameter, Change),
    )
    for kind in kinds
}


class Unfit(Exception):
    """These bytes are not a checkpoint, or a part is not what this version expects."""


def save(parts: dict[str, Any]) -> bytes:
    """`index` holds the JSON. Each array is named by the path to it."""
    arrays: dict[str, Any] = {}
    names: dict[int, str] = {}

    def described(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray):
            if value.dtype == object:
                return {"texts": value.tolist()}
            name = names.setdefault(id(value), path)
            arrays[name] = value
            return {"array": name}
        if _RECORDS.get(type(value).__name__) is type(value):
            keys = (
                [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else value._fields
            )
            fields = {key: described(getattr(value, key), f"{path}.{key}") for key in keys}
            return {"record": type(value).__name__, "fields": fields}
        if isinstance(value, tuple | list):
            return [described(each, f"{path}.{index}") for index, each in enumerate(value)]
        return {"json": value} if isinstance(value, dict) else value.item() if isinstance(value, np.generic) else value

    index, stream = json.dumps({key: described(value, key) for key, value in parts.items()}), io.BytesIO()
    np.savez(stream, index=np.frombuffer(index.encode(), np.uint8), **arrays)
    return stream.getvalue()


def restore(content: bytes | None, part: str) -> Any:
    """One of the parts that were saved."""

    def built(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(built, value))
        if not isinstance(value, dict):
            return value
        if "record" in value:
            return _RECORDS[value["record"]](**{key: built(each) for key, each in value["fields"].items()})
        if "array" in value:
            return arrays[value["array"]]
        return np.array(value["texts"], object) if "texts" in value else value["json"]

    try:
        with np.load(io.BytesIO(content or b""), allow_pickle=False) as arrays:
            return built(json.loads(arrays["index"].tobytes())[part])
    except (KeyError, TypeError, ValueError, EOFError, OSError, zipfile.BadZipFile) as error:
        raise Unfit(str(error)) from None
