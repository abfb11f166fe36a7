"""The `Driver`, kept in step with a store.

Its state is a function of the readings, so it need not be written with every sample: a restart restores the last
checkpoint and reconciles the few stored samples after it again, which gives the same state to the last bit.
"""

from __future__ import annotations

import json
from time import perf_counter

import numpy as np

from rddr._base._errors import InputError
from rddr._base._wording import count, first_few
from rddr._case._setup import Setup
from rddr._estimation._engine import Rows
from rddr._estimation._samples import Stretch
from rddr._reconcile._driver import Driver, Pass
from rddr._tools.monitor._checkpoint import Checkpoints, Unfit, code_version
from rddr._tools.monitor._fingerprint import describe_case
from rddr._tools.monitor._history import Entry, History
from rddr._tools.monitor._store import Statement, to_json

REBUILD = 300
"""Samples from which a state is rebuilt. The longest memory of the reconciler's own is 100 rows, or its window."""
SAVE_AFTER_SECONDS, SAVE_AFTER_SAMPLES = 1.0, 500
"""Of solving. They bound the work of a restart."""
BYTES_A_SECOND = 1_000_000
"""A large state is saved less often, so that writing it stays a small part of the work."""


class Session:
    """Reconciles a store's next samples.

    Attributes:
        number: Of the last sample taken in.
        notices: What an operator should know about the state, as (kind, sentence). The caller empties it.
    """

    def __init__(self, setup: Setup, history: History, timed: bool) -> None:
        self._setup, self._history, self._timed = setup, history, timed
        # The order of the tags is part of the state, though it changes no number.
        self.keys = describe_case(setup.case) | {"tags": setup.tags, "timed": timed}
        self.notices: list[tuple[str, str]] = []
        self._unsaved, self._work, self._size, self._saves = 0, 0.0, 0, True
        self.number, self._unsettled = 0, 1
        last = history.store.last_number()
        self._begin(1)
        if last and (reason := self._restore()):
            self._begin(max(1, last + 1 - max(REBUILD, 2 * setup.settings.window)))
            rebuilt = f"The state was rebuilt from the last {count(last - self.number, 'sample')}"
            self.notices.append(("case changed" if "case" in reason else "rebuilt", f"{reason} {rebuilt}."))
        for entry in history.entries(self.number + 1, last):
            self.step(entry)

    def step(self, entry: Entry) -> tuple[Pass, list[tuple[int, Rows]]]:
        """A sample's estimates, and the last estimates of the samples that have now left the window, by number."""
        began = perf_counter()
        try:
            stretch = Stretch(np.array([entry.model_time]), entry.readings[None].copy(), np.array([entry.left_out]))
            [(done, hindsight)] = self.driver.run(stretch)
            settled = [rows.part(row, row + 1) for rows in hindsight for row in range(len(rows))]
        except InputError:
            raise
        except Exception as error:
            # Left to crash, the monitor would meet the same sample again after every restart.
            status = f"failed: {type(error).__name__}: {error!s:.200}"
            done, settled = Pass(Rows.blank(1, len(self._setup.wanted), len(entry.readings), status), None), []
            self._begin(entry.number + 1)
        numbered = list(enumerate(settled, self._unsettled))
        self.number, self._unsettled = entry.number, self._unsettled + len(settled)
        self._unsaved, self._work = self._unsaved + 1, self._work + perf_counter() - began
        return done, numbered

    def pending(self) -> list[tuple[int, Rows]]:
        """The samples still in the window, as they are estimated now."""
        return list(enumerate(self.driver.pending(), self._unsettled))

    def checkpoint(self, now: bool = False) -> list[Statement]:
        """What saves the state, if that is due."""
        due = self._work > max(SAVE_AFTER_SECONDS, self._size / BYTES_A_SECOND)
        if not (now or due or self._unsaved >= SAVE_AFTER_SAMPLES):
            return []
        self._unsaved, self._work, state = 0, 0.0, None
        try:
            state = self._checkpoints.save((self.driver, self._unsettled))
        except Unfit as error:
            if self._saves:
                self.notices.append(("state", f"The state cannot be saved ({error}), so a restart will rebuild it."))
        self._saves, self._size = state is not None, len(state or b"")
        row = self.number, code_version(), to_json(self.keys), state
        return [("INSERT OR REPLACE INTO checkpoint VALUES (1, ?, ?, ?, ?)", [row])]

    def _begin(self, first: int) -> None:
        setup = self._setup
        self.driver, self.number, self._unsettled = Driver(setup, self._timed), first - 1, first
        shared = [setup, setup.model, setup.estimator, setup.optimizer, setup.settings, *setup.variables]
        self._checkpoints = Checkpoints(self.driver, shared)

    def _restore(self) -> str:
        """Go back to the checkpoint, or say why not."""
        found = self._history.store.one("SELECT sample, code, keys, state FROM checkpoint")
        if found is None:
            return "The store holds no state."
        number, code, keys, state = found
        old, new = json.loads(keys), json.loads(to_json(self.keys))
        if changed := sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key)):
            return f"The case has changed: {first_few(changed, 6)}. Earlier results stay as they were."
        if code != code_version():
            return "The saved state is from another version of rddr or its libraries."
        try:
            self.driver, self._unsettled = self._checkpoints.restore(state)
        except (Unfit, TypeError, ValueError):
            return "The saved state cannot be used."
        self.number = number
        return ""
