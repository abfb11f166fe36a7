"""The `[data]` table of a case."""

from rddr._settings import Settings


class DataSettings(Settings):
    """Where the record is, and what cannot be recognised about it."""

    file: str | None = None
    time: str | None = None
    time_format: str | None = None
    timezone: str | None = None
