"""The `[monitor]` table of a case, and what the store remembers of the rest."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rddr._case import Case
from rddr._errors import InputError
from rddr._files import read_text
from rddr._settings import Settings
from rddr._units import difference


class MonitorSettings(Settings):
    """The monitor's own keys. Any other key is the source's."""

    source: str = "replay"
    stale_after: float | str | None = None
    hosts: tuple[str, ...] = ()


def split_settings(case: Case) -> tuple[MonitorSettings, dict[str, Any]]:
    """The monitor's keys, and the source's."""
    own = {key: value for key, value in case.monitor.items() if key in MonitorSettings.model_fields}
    return MonitorSettings.parse(own, "monitor"), {key: case.monitor[key] for key in case.monitor if key not in own}


def seconds(value: float | str, key: str) -> float:
    """A length of time such as "5 min". A bare number is in seconds."""
    try:
        span = difference(value, "s")
    except InputError:
        span = 0.0
    if not 0 < span < 1e9:
        raise InputError(f'monitor.{key}: write a time above 0, such as "5 min", not {value!r:.60}.')
    return span


def secret(path: Path | None, variable: str) -> str:
    """A password from a file, or else from the environment; "" if there is none."""
    if path is None:
        return os.environ.get(variable, "")
    if not (password := read_text(path, 10**6).strip()) or "\n" in password:
        raise InputError(f"{path}: a password file holds one line, which is the password. Mend it.")
    return password


def missing_extra(purpose: str, package: str) -> InputError:
    return InputError(f'{purpose} needs {package}. Run: pip install "rddr[online]"')


def describe_case(case: Case) -> dict[str, Any]:
    """Every key of the case that bears on the numbers, by its dotted name."""
    bearing = {"model", "data", "tags", "variables", "reconcile"}
    keys = dict(_flattened(case.model_dump(mode="json", exclude_defaults=True, include=bearing)))
    keys.pop("data.file", None)
    for key, value in case.model.items():
        # A black box is as much its file as its keys.
        for text in value if isinstance(value, list) else [value]:
            if isinstance(text, str) and (digest := _digest(case.folder / text.rsplit(":", 1)[0])):
                keys[f"model.{key} ({text})"] = digest
    return keys


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _digest(path: Path) -> str | None:
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None
