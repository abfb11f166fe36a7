"""A row's status. It is shown and stored as "ok", "skipped: REASON" or "failed: REASON"."""

from __future__ import annotations

from enum import StrEnum


class StatusKind(StrEnum):
    """The part of a status that code may branch on. The reason is only for people."""

    OK = "ok"
    SKIPPED = "skipped"
    FAILED = "failed"

    def because(self, reason: object) -> str:
        """The status of this kind with a reason."""
        return f"{self}: {reason}"

    @classmethod
    def of(cls, status: str) -> StatusKind:
        """The kind of a status. A bare reason is a failure."""
        try:
            return cls(status.partition(": ")[0])
        except ValueError:
            return cls.FAILED


def is_bad_quality(cause: str | None) -> bool:
    """Whether a reading is missing because its source disowned it. Such a cause is stored with "bad" as its kind."""
    return (cause or "").partition(" ")[0] == "bad"
