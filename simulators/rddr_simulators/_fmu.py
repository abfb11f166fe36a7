"""The `fmu` simulator: a Functional Mock-up Unit."""

import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import Field

from rddr import InputError
from rddr.plugin import did_you_mean
from rddr_simulators._black_box._declarations import BlackBoxSettings
from rddr_simulators._black_box._simulator import WORKER_START, BlackBox, worker


class FmuSettings(BlackBoxSettings):
    """The keys of `kind = "fmu"`."""

    file: str
    start_parameters: dict[str, str] = Field(default_factory=dict)
    max_step: float | None = Field(None, gt=0)


class Fmu(BlackBox):
    """A Functional Mock-up Unit (FMI 2.0, co-simulation)."""

    def __init__(self, settings: Mapping[str, Any], folder: Path) -> None:
        keys = FmuSettings.parse(settings, "model")
        if find_spec("fmpy") is None:
            raise InputError(f'model.kind: "fmu" needs FMPy. Install it with: {sys.executable} -m pip install fmpy')
        if not (folder / keys.file).is_file():
            known = sorted(path.name for path in folder.glob("*.fmu"))
            raise InputError(f"model.file: there is no file {folder / keys.file}. {did_you_mean(keys.file, known)}")
        options = keys.model_dump(include={"file", "start_parameters", "max_step"}) | {"names": keys.names()}
        super().__init__(worker("rddr_simulators._black_box._fmu_worker"), folder, keys, options, WORKER_START, "file")
