"""The `[monitor]` table of a case."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Annotated, Any

from rddr._base._errors import InputError
from rddr._base._files import read_text
from rddr._base._settings import ONE_OR_MORE, Settings
from rddr._base.units import difference
from rddr._case._case import Case

DEFAULT_SOURCE = "replay"


class MonitorSettings(Settings):
    """The monitor's own keys. Any other key is the source's."""

    source: str = DEFAULT_SOURCE
    stale_after: float | str | None = None
    hosts: Annotated[tuple[str, ...], ONE_OR_MORE] = ()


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
