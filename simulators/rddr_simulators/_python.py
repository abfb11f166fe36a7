"""The `python` simulator: a function or a class that the case names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from rddr import InputError
from rddr.plugin import did_you_mean
from rddr_simulators._black_box._declarations import BlackBoxSettings
from rddr_simulators._black_box._simulator import WORKER_START, BlackBox, worker


class PythonSettings(BlackBoxSettings):
    """The keys of `kind = "python"`."""

    target: str
    options: dict[str, Any] = Field(default_factory=dict)


def build(settings: Mapping[str, Any], folder: Path) -> BlackBox:
    """A Python function or class of your own, named in the case file."""
    keys = PythonSettings.parse(settings, "model")
    source, _, name = keys.target.rpartition(":")
    if not source or not name.isidentifier():
        raise InputError(
            f'model.target: write a file or module, a colon and a name, like "tank.py:Tank", not {keys.target!r}.'
        )
    if source.endswith(".py") and not (folder / source).is_file():
        known = sorted(path.name for path in folder.glob("*.py"))
        raise InputError(f"model.target: there is no file {folder / source}. {did_you_mean(source, known)}")
    options = {"source": source, "name": name, "names": keys.names(), "options": keys.options}
    return BlackBox(worker("rddr_simulators._black_box._python_worker"), folder, keys, options, WORKER_START, "target")
