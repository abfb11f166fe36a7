"""The `Driver`, kept in step with a store.

Its state is a function of the readings, so it need not be written with every sample: a restart restores the last
checkpoint and reconciles the few stored samples after it again, which gives the same state. Where the
checkpoint does not fit, the state is rebuilt from the latest samples and from what was known before them.
"""

from __future__ import annotations

import json
from contextlib import suppress
from time import perf_counter
from typing import Any

import numpy as np

from rddr._base._errors import InputError, SimulationError
from rddr._base._wording import count, first_few
from rddr._case._setup import Setup
from rddr._estimation._engine import Rows
from rddr._estimation._samples import Stretch
from rddr._estimation.errors._knowledge import Knowledge
from rddr._estimation.errors._tuning import EPOCH
from rddr._reconcile._driver import Driver, Pass
from rddr._tools.monitor._checkpoint import VERSION, Unfit, restore, save
from rddr._tools.monitor._fingerprint import describe_case
from rddr._tools.monitor._history import Entry, History
from rddr._tools.monitor._recollection import known_before
from rddr._tools.monitor._store import Statement, to_json

REBUILD = 300
"""Samples from which a state is rebuilt: enough to learn the noise and the parameters again."""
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
        self._unsaved, self._work, self._size = 0, 0.0, 0
        self._owed: list[Statement] = []
        """A rebuilt state may settle rows that the old one had not."""
        self._details: dict[str, Any] | None = None
        self.number, self._unsettled = 0, 1
        last = history.store.last_number()
        self._begin(1)
        if last and not self._restored():
            first = max(1, last + 1 - max(REBUILD, setup.settings.window + 2 * EPOCH))
            self._begin(first, known_before(setup, history, first, self._saved_knowledge()))
            rebuilt = f"The state was rebuilt from the last {count(last - self.number, 'sample')}"
            self.notices = [(kind, f"{reason} {rebuilt}, and the faults before them.") for kind, reason in self.notices]
        for entry in history.entries(self.number + 1, last):
            self._owed += [history.settlement(*each) for each in self.step(entry)[1]]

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
            done, settled = Pass(Rows.blank(1, self._setup.width, len(entry.readings), status), None), []
            self._begin(entry.number + 1, self._last_knowledge())
        self._details = None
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
        parts = {"driver": self.driver.state, "unsettled": self._unsettled}
        state = save(parts | {"knowledge": self.driver.knowledge(), "details": self.details()})
        self._unsaved, self._work, self._size = 0, 0.0, len(state)
        row = self.number, VERSION, to_json(self.keys), state
        owed, self._owed = self._owed, []
        return [*owed, ("INSERT OR REPLACE INTO checkpoint VALUES (1, ?, ?, ?, ?)", [row])]

    def details(self) -> dict[str, Any]:
        """The engine's own results. Some are of the last sample, which a restored engine has not seen."""
        return self._details or self.driver.details()

    def _begin(self, first: int, known: Knowledge | None = None) -> None:
        self.driver, self.number, self._unsettled = Driver(self._setup, self._timed), first - 1, first
        if known:
            self.driver.recall(known)

    def _last_knowledge(self) -> Knowledge | None:
        with suppress(Exception):
            return self.driver.knowledge()
        return self._saved_knowledge()

    def _saved_knowledge(self) -> Knowledge | None:
        with suppress(Unfit):
            return restore((self._history.store.one("SELECT state FROM checkpoint") or (None,))[0], "knowledge")
        return None

    def _restored(self) -> bool:
        """Go back to the checkpoint; or give notice of why not, unless the method keeps no state."""
        found = self._history.store.one("SELECT sample, code, keys, state FROM checkpoint")
        number, version, keys, state = found or (0, VERSION, to_json(self.keys), None)
        old, new = json.loads(keys), json.loads(to_json(self.keys))
        if changed := sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key)):
            reason = f"The case has changed: {first_few(changed, 6)}. Earlier results stay as they were."
            self.notices.append(("case changed", reason))
        elif self.driver.state is None:
            pass
        elif version != VERSION:
            self.notices.append(("rebuilt", "The saved state is from another version of rddr."))
        else:
            try:
                self.driver.state, self._unsettled = restore(state, "driver"), restore(state, "unsettled")
                self.number, self._details = number, restore(state, "details")
                return True
            except (Unfit, SimulationError, TypeError, ValueError, IndexError, AttributeError):
                self.notices.append(
                    ("rebuilt", "The saved state cannot be used." if found else "The store holds no state.")
                )
        return False
