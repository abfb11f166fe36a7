"""Constants from `thermo`, kept on disk because it takes a second or more to load."""

import hashlib
import json
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rddr import InputError
from rddr.plugin import Array
from rddr_simulators._thermo._component import Component, HeatCapacity
from rddr_simulators._thermo._names import identify

FORMAT = 2
KIJ_TABLE = "ChemSep PR"
POLAR_DIPOLE = 1.1
"""In debye: above hydrogen sulfide, which a cubic equation describes, and below the ethers."""


def look_up(names: Sequence[str]) -> tuple[list[Component], Array]:
    """The components of these names or CAS numbers, and their Peng-Robinson kij: NaN for a pair that has none."""
    return _unpack(cached("components", names, lambda: _fetch(names)))


def cached(kind: str, names: Sequence[str], fetch: Callable[[], Any]) -> Any:
    """What `fetch` gives for these names, which must be plain data."""
    key = [FORMAT, version("thermo"), version("chemicals"), list(names)]
    path = None
    # Whatever is wrong with the cache, the databank still has the answer.
    with suppress(OSError, RuntimeError, ValueError, LookupError, TypeError):
        path = _cache_folder() / f"{kind}-{_digest(key)[:24]}.json"
        stored = json.loads(path.read_text("utf-8"))
        if stored["digest"] == _digest([key, stored["record"]]):
            return stored["record"]
    record = fetch()
    if path:
        with suppress(OSError):
            _store(path, json.dumps({"format": FORMAT, "digest": _digest([key, record]), "record": record}))
    return record


def _store(path: Path, text: str) -> None:
    """Other processes see the whole file or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=path.parent) as scratch:
        (draft := Path(scratch, path.name)).write_text(text, "utf-8")
        draft.replace(path)


def _cache_folder() -> Path:
    if folder := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(folder, "rddr")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "rddr"


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _unpack(record: dict[str, Any]) -> tuple[list[Component], Array]:
    components = [
        Component(**each | {"heat_capacity": each["heat_capacity"] and HeatCapacity(**each["heat_capacity"])})
        for each in record["components"]
    ]
    return components, np.array(record["kij"], dtype=float)


def _fetch(names: Sequence[str]) -> dict[str, Any]:
    from thermo.interaction_parameters import IPDB

    components = [_component(name) for name in names]
    kij: list[list[float | None]] = [[0.0] * len(names) for _ in names]
    for (i, one), (j, other) in combinations(enumerate(components), 2):
        if one.cas == other.cas:
            raise InputError(f"{one.name!r} and {other.name!r} are the same substance. Remove one.")
        pair = [one.cas, other.cas]
        known = IPDB.has_ip_specific(KIJ_TABLE, pair, "kij")
        kij[i][j] = kij[j][i] = IPDB.get_ip_specific(KIJ_TABLE, pair, "kij") if known else None
    return {"components": [asdict(each) for each in components], "kij": kij}


def _component(name: str) -> Component:
    import chemicals
    from thermo import HeatCapacityGas

    found = identify(name)
    constants = [look(found.CASs) for look in (chemicals.Tc, chemicals.Pc, chemicals.omega)]
    if None in constants:
        raise InputError(
            f"the databank has no critical constants for {name!r} ({found.common_name}). Name a similar component."
        )
    gas, heat_capacity = HeatCapacityGas(CASRN=found.CASs, MW=found.MW), None
    if gas.method:
        low, high = gas.T_limits[gas.method]
        heat_capacity = HeatCapacity.fit(gas.T_dependent_property, low, min(high, max(1000.0, 2 * low)))
    critical_temperature, critical_pressure, acentric_factor = map(float, constants)
    # An organic compound of oxygen or nitrogen is polar in its groups, even where their dipoles cancel.
    has_groups = re.match(r"C\d*H.*[ON](?![a-z])", found.formula)
    polar = bool(has_groups or (chemicals.dipole_moment(found.CASs) or 0) > POLAR_DIPOLE)
    return Component(
        name,
        found.MW,
        critical_temperature,
        critical_pressure,
        acentric_factor,
        heat_capacity,
        found.CASs,
        found.common_name,
        polar,
    )
