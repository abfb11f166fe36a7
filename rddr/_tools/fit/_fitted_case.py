"""The case with the fitted values, and its text."""

import os
from collections.abc import Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._errors import InputError
from rddr._base._files import read_text
from rddr._case._case import MAX_CASE_BYTES, Case, named_path
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._tools.fit._settings import FitSettings


def with_values(case: Case, setup: Setup, table: pd.DataFrame, covariance: Array, files: Sequence[Path]) -> Case:
    """Each value goes where the case had it: among the model's `parameters`, or else as a `start`."""
    changes: dict[str, Any] = {}
    listed = case.model.get("parameters")
    spelling = {setup._place(name): name for name in case.variables}
    for name, value in table["value"].items():
        place = setup.model.position[name]
        key, variable = spelling.get(place, name), setup.variables[place]
        # Ten digits, since strongly correlated values hold only together.
        value = float(np.clip(float(f"{value:.10g}"), variable.min, variable.max))
        own = isinstance(listed, Mapping) and isinstance(listed.get(name), int | float)
        if own:
            changes[f'model.parameters."{name}"'] = value
        if not own or (key in case.variables and case.variables[key].start is not None):
            changes[f'variables."{key}".start'] = value
    if case.audit and np.isfinite(covariance).all():
        changes["audit.covariance"] = {"names": list(table.index), "matrix": covariance.tolist()}
    if files:
        changes["data.file"] = str(files[0].absolute())
    if len(files) > 1 or (files and "files" in case.fit):
        changes["fit.files"] = [str(file.absolute()) for file in files]
    return case.replace(changes)


def case_text(case: Case, folder: Path) -> str:
    """The case as a file in `folder`, with the comments and layout of the file that it came from."""
    import tomlkit

    tables = case.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    data, fit, model = tables.get("data", {}), tables.get("fit", {}), tables["model"]
    if "file" in data:
        data["file"] = _moved(named_path(case.folder, data["file"]), folder)
    if "files" in fit:
        fit["files"] = [_moved(named_path(case.folder, name), folder) for name in FitSettings.parse(fit).files]
    for table in (model, model.get("options"), tables.get("audit", {}).get("rivals")):
        for key, value in table.items() if isinstance(table, dict) else ():
            table[key] = _with_files_moved(value, case.folder, folder)
    try:
        document = tomlkit.parse(read_text(case.path, MAX_CASE_BYTES) if case.path else "")
    except (InputError, ValueError):
        document = tomlkit.document()  # The file has gone or changed since it was loaded.
    _update(document, tables, 0)
    return tomlkit.dumps(document)


def _with_files_moved(value: Any, old: Path, new: Path) -> Any:
    """Text that names a file beside the case, as "tank.fmu", "tank.py:Tank" and "tank:Tank" do, named from `new`."""
    if isinstance(value, list):
        return [_with_files_moved(each, old, new) for each in value]
    if isinstance(value, str):
        source, colon, name = value.rpartition(":")
        for file, rest in ((value, ""), (source, colon + name), (f"{source.replace('.', '/')}.py", colon + name)):
            if ("." in file or "/" in file) and not os.path.isabs(file) and os.path.isfile(old / file):
                return _moved(old / file, new) + rest
    return value


def _moved(file: Path, folder: Path) -> str:
    """Relative if the file is near, so that both can be moved together."""
    file, folder = file.parent.resolve() / file.name, folder.resolve()
    if any(file.is_relative_to(each) and each != each.parent for each in (folder, *folder.parents[:2])):
        return Path(os.path.relpath(file, folder)).as_posix()
    return file.as_posix()


def _update(table: MutableMapping[str, Any], wanted: Mapping[str, Any], depth: int) -> None:
    """Change only what differs."""
    import tomlkit

    for key in [key for key in table if key not in wanted]:
        del table[key]
    for key, value in wanted.items():
        if isinstance(value, dict):
            if not isinstance(table.get(key), MutableMapping):
                table[key] = tomlkit.inline_table() if depth else tomlkit.table()
            _update(table[key], value, depth + 1)
        elif key not in table or value not in (table[key], [table[key]]):  # One item may stand for a list.
            table[key] = value
