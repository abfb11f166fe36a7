"""The reconciler's state as bytes, without its model, and read back without running code that the bytes name.

A plain pickle may call any function. This one can only fill arrays, and make blank objects of the numerical classes
in `STATEFUL` and of a loaded simulator's `Sensitivities`.

Whatever else a new reconciler refers to (the case, the model, the optimiser) is saved as a number, and taken
from the new reconciler on the way back.
"""

from __future__ import annotations

import hashlib
import io
import pickle
import sys
import zlib
from collections import deque
from enum import Enum
from functools import cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from types import MethodType
from typing import Any

import numpy as np

from rddr._contracts._simulator import Sensitivities

STATEFUL = (
    "rddr._estimation.autoregressive",
    "rddr._estimation.errors",
    "rddr._derivatives._differences",
    "rddr._reconcile._driver",
    "rddr._estimation._engine",
    "rddr._estimation.dynamic",
    "rddr._numerics._reweighting",
    "rddr._contracts._simulator",
    "rddr._case._start",
    "rddr._estimation.steady",
    "rddr._derivatives.symbolic",
)
"""The modules and packages whose classes hold state. None of them opens a file or starts a process."""
_SPARSE = {"csc_array", "csc_matrix", "csr_array", "csr_matrix", "coo_array"}
_CONTAINERS = (list, tuple, deque)
_PLAIN = {type(None), bool, int, float, str, bytes, slice, range, set, frozenset, dict, np.ndarray, *_CONTAINERS}


class Unfit(Exception):
    """The state cannot be saved, or these bytes are not a state."""


class Checkpoints:
    """Saves and restores one reconciler.

    Args:
        fresh: The reconciler before its first row.
        shared: Further objects that never change, and that later states may refer to.
    """

    def __init__(self, fresh: object, shared: list[Any]) -> None:
        self._places = {id(each): place for place, each in enumerate(shared)}
        self._fixed = list(shared)
        seen, waiting = set(self._places), [fresh]
        while waiting:
            if id(thing := waiting.pop()) in seen:
                continue
            seen.add(id(thing))
            if isinstance(thing, (*_CONTAINERS, dict)):
                waiting += thing.values() if isinstance(thing, dict) else thing
            elif (attributes := _attributes(thing)) is not None:
                waiting += attributes.values()
            # A bound method would lead back to the new reconciler's objects, and not to the restored ones.
            elif type(thing) not in _PLAIN and not isinstance(thing, np.generic | MethodType):
                self._places[id(thing)] = len(self._fixed)
                self._fixed.append(thing)

    def save(self, state: object) -> bytes:
        stream = io.BytesIO()
        pickler = _Pickler(stream, self._places)
        try:
            pickler.dump(state)
        except (pickle.PicklingError, RecursionError) as error:
            raise Unfit(str(error)) from None
        return stream.getvalue() + zlib.crc32(stream.getvalue()).to_bytes(4)

    def restore(self, content: bytes) -> Any:
        try:
            if zlib.crc32(content[:-4]).to_bytes(4) != content[-4:]:
                raise Unfit("its checksum is wrong")
            return _Unpickler(io.BytesIO(content), self._fixed).load()
        except Exception as error:  # damaged bytes fail in any number of ways
            raise Unfit(str(error)) from None


@cache
def code_version() -> str:
    """Differs between any two installations whose states might not be interchangeable."""
    root, digest = Path(__file__).parents[2], hashlib.sha256(Path(__file__).read_bytes())
    for name in STATEFUL:
        place = root / name.removeprefix("rddr.").replace(".", "/")
        for path in sorted(place.rglob("*.py")) if place.is_dir() else [place.with_suffix(".py")]:
            digest.update(path.read_bytes())
    versions = (f"{name} {version(name)}" for name in ("rddr", "numpy", "scipy", "casadi"))
    return f"{', '.join(versions)}, {sys.implementation.cache_tag}, {digest.hexdigest()[:16]}"


class _Pickler(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, places: dict[int, int]) -> None:
        super().__init__(stream, 4)
        self._places = places

    def persistent_id(self, thing: Any) -> int | None:
        return self._places.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        if kind in (deque, slice, range) or any(thing is each for each in _CALLABLE.values()):
            return NotImplemented
        if kind is np.ndarray and thing.dtype == object:
            return _objects, (thing.ravel().tolist(), thing.shape)
        if kind is np.ndarray or isinstance(thing, np.generic):
            # The way that a product is summed, and so its last bit, depends on how its arrays lie in memory.
            return _array, (thing.tobytes(), thing.dtype.str, thing.shape, thing.strides, kind is not np.ndarray)
        name = kind.__module__, kind.__qualname__
        if isinstance(thing, tuple | Enum) and _is_stateful(kind):
            return _blank, (*name, thing.value if isinstance(thing, Enum) else tuple(thing))
        if (attributes := _attributes(thing)) is None:
            raise Unfit(f"it holds a {'.'.join(name)}")
        return _blank, name, attributes


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, fixed: list[Any]) -> None:
        super().__init__(stream)
        self._fixed = fixed

    def persistent_load(self, place: int) -> Any:
        return self._fixed[place]

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _CALLABLE:
            raise Unfit(f"it names {module}.{name}")
        return _CALLABLE[module, name]


def _is_listed(module: str) -> bool:
    return any(module == name or module.startswith(f"{name}.") for name in STATEFUL)


def _is_stateful(kind: type) -> bool:
    sparse = kind.__module__.startswith("scipy.sparse.") and kind.__name__ in _SPARSE
    return _is_listed(kind.__module__) or sparse or (issubclass(kind, Sensitivities) and "." not in kind.__qualname__)


def _attributes(thing: Any) -> dict[str, Any] | None:
    """None for an object that cannot be saved as its attributes."""
    state = (thing.__getstate__() or {}) if _is_stateful(type(thing)) else None
    return state if isinstance(state, dict) else None


def _array(content: bytes, dtype: str, shape: tuple[int, ...], strides: tuple[int, ...], scalar: bool) -> Any:
    values = np.frombuffer(content, dtype).reshape(shape)
    if not values.size:
        return values.copy()
    spans = [(length - 1) * stride for length, stride in zip(shape, strides, strict=True)]
    memory = np.zeros(sum(map(abs, spans)) + values.itemsize, np.uint8)
    array = np.ndarray(shape, dtype, memory, -sum(span for span in spans if span < 0), strides)
    array[...] = values
    return array[()] if scalar else array


def _objects(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _blank(module: str, name: str, content: Any = None) -> Any:
    """An object whose constructor has not run."""
    kind = vars(import_module(module) if _is_listed(module) else sys.modules[module]).get(name)
    if not (isinstance(kind, type) and _is_stateful(kind)):
        raise Unfit(f"it names {module}.{name}")
    if issubclass(kind, Enum):
        return kind(content)
    return tuple.__new__(kind, content) if issubclass(kind, tuple) else object.__new__(kind)


_CALLABLE = {(each.__module__, each.__name__): each for each in (_array, _objects, _blank, deque, slice, range)}
