"""What the reader needs to know of a case, which is a layer above it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from rddr._data._settings import DataSettings


class TagToRead(Protocol):
    unit: str | None
    delay: float | str | None
    sigma_floor: float | None
    sigma_column: str | None

    def _stated_sigma(self) -> tuple[float, float, float] | None: ...


class CaseToRead(Protocol):
    data: DataSettings
    model: dict[str, Any]

    @property
    def tags(self) -> Mapping[str, TagToRead]: ...

    def _record_path(self) -> Path: ...
