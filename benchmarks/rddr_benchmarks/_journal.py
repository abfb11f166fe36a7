"""Finished tasks, kept on disk until the whole job is done, so that an interrupted one resumes."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

import numpy as np

import rddr
from rddr._base._errors import InputError
from rddr_benchmarks._trial import Columns, Trial

FORMAT = 1
NAME = "unfinished.jsonl"


class Journal:
    """A line for each task, under a digest of all that decides its scores. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None = None) -> None:
        self._path = folder / NAME if folder else None
        self._done: dict[str, Columns] = {}
        self.reused = 0
        """The runs that did not have to be made again."""
        if self._path and self._path.is_file():
            for line in self._path.read_bytes().splitlines():
                # A line cut short by the interruption only costs its own task.
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    self._done[entry["task"]] = dict(entry["runs"])

    def find(self, trial: Trial) -> Columns | None:
        """The task's results, if an earlier attempt got them."""
        found = self._done.get(_digest(trial)) if self._done else None
        self.reused += trial.runs if found else 0
        return found

    def add(self, trial: Trial, columns: Columns) -> None:
        if self._path:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a", encoding="utf-8") as file:
                    file.write("\n" + json.dumps({"format": FORMAT, "task": _digest(trial), "runs": columns}))
            except OSError as error:
                raise InputError(f"{self._path}: cannot write it: {error.strerror}. Choose another folder.") from None

    def remove(self) -> None:
        """Forget a finished job: a plugin may have changed by the next one, and no digest would show it."""
        if self._path:
            self._path.unlink(missing_ok=True)


def _digest(trial: Trial) -> str:
    settings = trial.case.model_dump(exclude_unset=True), trial.scenario.model_dump()
    text = repr((FORMAT, rddr.__version__, settings, trial.seed, trial.runs, trial.cutoff))
    if trial.plugin or trial.keep:
        text += repr((trial.plugin and trial.plugin.identity, trial.keep))
    truth = trial.truth
    tables = [truth.values, truth.sigmas, truth.values.index.astype("int64")]
    if truth.recorded:
        text += repr((truth.recorded.timed, truth.labelled))
        tables += [truth.recorded.readings, truth.recorded.times, truth.left_out]
        tables += [truth.recorded_errors] * truth.labelled
    return hashlib.sha256(text.encode() + b"".join(np.asarray(each).tobytes() for each in tables)).hexdigest()
