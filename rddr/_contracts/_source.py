"""The contract for what feeds the monitor. A source is a plugin in the entry-point group `rddr.sources`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, NamedTuple


class Sample(NamedTuple):
    """What a source gives. A plugin may give the first two as a plain pair."""

    time: datetime | float
    readings: Mapping[str, float | str | None]
    left_out: bool = False
    bookmark: str | None = None
    """Stored with the sample, and handed to `Source._resume` after a restart."""


class Source(ABC):
    """Feeds `rddr monitor`. It is built as `Source(settings, case)`, with its keys of `[monitor]` and the `Case`.

    Attributes:
        trouble: Set it to a sentence while the source is out, and to "" when it is back. It is shown as an alarm.
        finished: Set it when there will be no more samples.
    """

    trouble = ""
    finished = False

    _live = True
    """Whether samples come as the plant makes them, and cannot be had again."""
    _reads_file = False
    """Whether the case's `[data]` table says what its times mean."""
    _timed = True
    _time_unit: str | None = None
    _remark = ""
    """Worth showing, but no alarm."""
    _interval: float | None = None
    """Seconds from one sample's arrival to the next, if their times do not tell."""
    _written = float("inf")
    """When the newest sample was made, if that was before it was read."""

    def __init__(self, settings: Mapping[str, Any], case: Any) -> None:  # noqa: B027
        """Check the keys, raising `InputError` for a wrong one. Connect later, in `read`."""

    @abstractmethod
    def read(self) -> Iterable[tuple[Any, ...]]:
        """The samples that have arrived since the last call, oldest first, as (time, readings). Never wait for one.

        A time is a `datetime`, or a number in the model's time unit. The readings are by tag, in the tags' units; in
        place of one that must not be used, give the reason as text. A sample that is already stored is passed over.
        An exception is shown as an outage, and `read` is called again.
        """

    def close(self) -> None:  # noqa: B027
        """Let go of any connection."""

    def _resume(self, after: Any, bookmark: str | None) -> None:  # noqa: B027
        """Called before the first `read`, with the time and bookmark of the last stored sample, if there is one."""

    def _pause(self, paused: bool) -> None:  # noqa: B027
        """`read` is not called during a pause."""

    def _backlog(self) -> int:
        """About how many samples are due, beyond those that `read` has given."""
        return 0

    def _events(self) -> list[tuple[str, str]]:
        """What has happened since the last call that an operator should know, as (kind, sentence)."""
        return []
