"""The `program` simulator: any program that answers lines of JSON."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from rddr_simulators._black_box._declarations import BlackBoxSettings
from rddr_simulators._black_box._simulator import BlackBox

START_LIMIT = 10.0


class ProgramSettings(BlackBoxSettings):
    """The keys of `kind = "program"`."""

    command: tuple[str, ...]
    options: dict[str, Any] = Field(default_factory=dict)

    @field_validator("command", mode="before")
    @classmethod
    def _is_a_list(cls, command: Any) -> Any:
        if isinstance(command, str) or not command:
            raise ValueError('no shell is used, so list the program and each argument, like ["python", "tank.py"].')
        return command


class Program(BlackBox):
    """An external program that answers lines of JSON."""

    def __init__(self, settings: Mapping[str, Any], folder: Path) -> None:
        keys = ProgramSettings.parse(settings, "model")
        program, *arguments = keys.command
        if program == "python":
            program = sys.executable
        elif (folder / program).is_file():
            program = str((folder / program).absolute())
        super().__init__([program, *arguments], folder, keys, keys.options, START_LIMIT, "command")
