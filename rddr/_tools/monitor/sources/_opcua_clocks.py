"""One time for a sample whose values are each stamped by the clock of their own source (OPC UA Part 4, 7.11.3)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from datetime import datetime, timedelta

from rddr._base._wording import duration, first_few


class SourceClocks:
    """Dates each poll by the source times that agree best with the server's clock, or else with each other.

    Attributes:
        last: The time of the last sample.
        measured: For each tag, when its last used value was measured.
        notices: As (kind, sentence). The caller empties it.
    """

    def __init__(self, interval: float) -> None:
        self._tolerance = timedelta(seconds=max(2 * interval, 2.0))
        self.last: datetime | None = None
        self.measured: dict[str, datetime] = {}
        self.notices: list[tuple[str, str]] = []
        self._seen: dict[str, datetime] = {}
        self._used: dict[str, datetime] = {}
        self._fast: set[str] = set()
        self._slow: set[str] = set()
        self._changes: Counter[str] = Counter()
        """Of each tag, since source times last dated a sample."""
        self._lag = timedelta()
        """Of those source times, behind the server's clock."""

    def date(self, stamps: Mapping[str, datetime], now: datetime) -> tuple[datetime, set[str]] | None:
        """The time of a new sample and the tags that are new in it, from the good values' stamps and the server's."""
        first = not self._seen
        if first and self.last:  # After a restart, only the times tell what has been used.
            latest = now + self._tolerance if len(self._groups(stamps)) > 1 else max(stamps.values())
            self._used = {tag: at for tag, at in stamps.items() if not self.last < at <= latest}
            self.measured = {tag: min(at, self.last) for tag, at in self._used.items()}
        self._changes.update(tag for tag, at in stamps.items() if at != self._seen.get(tag) and not first)
        self._seen |= stamps
        fresh = {tag: at for tag, at in stamps.items() if at != self._used.get(tag)}
        if not fresh or (time := self._time(fresh, stamps, now, first)) is None:
            return None
        self.last, self._used = time, self._used | fresh
        self.measured |= {tag: min(at, time) for tag, at in fresh.items()}
        return time, set(fresh)

    def _time(
        self, fresh: Mapping[str, datetime], stamps: Mapping[str, datetime], now: datetime, first: bool
    ) -> datetime | None:
        def merit(group: list[str]) -> tuple[bool, bool, int, datetime]:
            time = fresh[group[-1]]
            current = abs(time - now) <= self._tolerance
            # At first every value is new to us, so many may share an old time.
            return (
                current,
                time < now and not self._fast.issuperset(group),
                min(len(group), 2 if first else 10**9),
                time,
            )

        group = max(self._groups(fresh), key=merit)
        current, possible, _, time = merit(group)
        whole = len(group) == len(stamps) and not self._fast.issuperset(group)
        if self.last and time <= self.last:
            if self.last - time <= self._tolerance:
                return None  # These values go into the next sample.
            possible = False
        if current or whole or possible:
            self._fast, self._slow = self._fast - set(group), self._slow - set(group)
            self._note_fast([tag for tag in fresh if fresh[tag] > time + self._tolerance], fresh, time)
            self._lag = self._lag if first else now - time
            self._changes.clear()
            return time
        self._note_fast([tag for tag in fresh if fresh[tag] > now + self._tolerance], fresh, now)
        # One value with an old time, such as a laboratory's, can wait for the next sample. A slow clock cannot.
        self._slow.update(tag for tag in fresh if self._changes[tag] > 1)
        if (self._fast | self._slow).isdisjoint(fresh):
            return None
        return max(now - self._lag, self.last + timedelta(milliseconds=1)) if self.last else now

    def _groups(self, stamps: Mapping[str, datetime]) -> list[list[str]]:
        """The tags in order of time, split wherever two are far apart."""
        groups: list[list[str]] = []
        for tag in sorted(stamps, key=stamps.__getitem__):
            if not groups or stamps[tag] - stamps[groups[-1][-1]] > self._tolerance:
                groups.append([])
            groups[-1].append(tag)
        return groups

    def _note_fast(self, tags: list[str], stamps: Mapping[str, datetime], time: datetime) -> None:
        if new := [tag for tag in tags if tag not in self._fast]:
            self._fast.update(new)
            lead = duration((stamps[new[0]] - time).total_seconds())
            sentence = (
                f"The source time of {first_few(new)} is {lead} ahead of the others. Its values count as they come."
            )
            self.notices.append(("fast clock", sentence))
