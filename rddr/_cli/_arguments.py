"""The arguments that several commands share."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rddr._base._errors import InputError

if TYPE_CHECKING:
    from rddr._case._case import Case
    from rddr._data._settings import DataSettings

RESULTS = Path("results")

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or the name of a bundled example.")]
FileArgument = Annotated[Path, typer.Argument(metavar="FILE", help="The readings: CSV, TSV, Excel or Parquet.")]
DataOption = Annotated[
    Path | None, typer.Option("--data", metavar="FILE", help="The record, in place of the case's data.file.")
]
OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key of the case. May be repeated."),
]
SetDataOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="data.KEY=VALUE", help="A key of a case's [data] table. May be repeated."),
]
JobsOption = Annotated[
    int | None, typer.Option("--jobs", metavar="N", help="Processes on this machine. The default is one for each core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, to run on its workers.")
]


def open_case(case: str, assignments: list[str] | None) -> Case:
    """Load a case, with what `--set` changes."""
    from rddr._case._case import load_case

    return load_case(case, parse_assignments(assignments))


def data_settings(assignments: list[str] | None) -> DataSettings:
    """How to read a file that has no case, from `--set`."""
    from rddr._data._settings import DataSettings

    keys = {key.removeprefix("data."): value for key, value in parse_assignments(assignments).items()}
    for key in keys.keys() & {"file", "skip_unsteady", "auto_stretch"}:
        raise InputError(f"--set data.{key}: only a case can use this key. To choose rows, set data.leave_out.")
    return DataSettings.parse(keys, "data")


def parse_assignments(assignments: list[str] | None) -> dict[str, Any]:
    """Each `section.key=value` as an item. A value is TOML, in which text may be bare, since shells remove quotes."""
    changes = {}
    for assignment in assignments or ():
        # cmd.exe passes single quotes on.
        whole = re.fullmatch(r"'(.*)'", assignment, re.DOTALL)
        parts = re.fullmatch(r'((?:"[^"]*"|[^="])+)=(.*)', whole[1] if whole else assignment, re.DOTALL)
        if not parts or not parts[1].strip():
            raise InputError(f"--set {assignment}: write section.key=value, such as --set reconcile.window=5.")
        key, text = _key(parts[1].strip()), parts[2].strip()
        try:
            changes[key] = _value(text)
        except (ValueError, RecursionError):
            raise InputError(
                f"--set {key}: {text:.200} is not a list or a table. Match its brackets, and put the whole in double "
                'quotes, such as --set "reconcile.estimate=[K, tau]".'
            ) from None
    return changes


def _key(key: str) -> str:
    """With double quotes around a name that has a point, whether it had single quotes or has lost its own."""
    key = re.sub(r"(?<=\.)'([^']*)'(?=\.|$)", r'"\1"', key)
    return re.sub(r'^(tags|variables)\.([^"]+\.[^"]+)\.(\w+)$', r'\1."\2".\3', key)


def _value(text: str) -> Any:
    import tomllib

    with suppress(ValueError):
        (value,) = tomllib.loads(f"value = {text}").values()
        return value
    if not text.startswith(("[", "{")):
        return text
    if text[0] + text[-1] not in ("[]", "{}"):
        raise ValueError
    items = _items(text[1:-1])
    if text[0] == "[":
        return [_value(item) for item in items]
    return {key.strip().strip("\"'"): _value(value.strip()) for key, value in (item.split("=", 1) for item in items)}


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("[", "{", "(")) - (token in ("]", "}", ")"))
        if depth < 0:
            raise ValueError
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    if depth:
        raise ValueError
    return [item.strip() for item in items if item.strip()]
