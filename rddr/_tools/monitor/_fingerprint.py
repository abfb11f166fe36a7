"""What a store remembers of its case, so that a change is noticed."""

import hashlib
from pathlib import Path
from typing import Any

from rddr._base._settings import dotted
from rddr._case._case import Case


def describe_case(case: Case) -> dict[str, Any]:
    """Every key of the case that bears on the numbers, by its dotted name."""
    bearing = {"model", "data", "tags", "variables", "reconcile", "kpis"}
    tables = case.model_dump(mode="json", exclude_defaults=True, include=bearing)
    keys = {key: value for key, value in dotted(tables).items() if key != "data.file" and value != {}}
    for key, value in case.model.items():
        # A black box is as much its file as its keys.
        for text in value if isinstance(value, list) else [value]:
            if isinstance(text, str) and (digest := _digest(case.folder / text.rsplit(":", 1)[0])):
                keys[f"model.{key} ({text})"] = digest
    return keys


def _digest(path: Path) -> str | None:
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None
