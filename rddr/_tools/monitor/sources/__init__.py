"""The bundled sources of the monitor's samples, and what they share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rddr._base._errors import InputError
from rddr._contracts._source import Sample

if TYPE_CHECKING:
    from rddr._case._case import Case
    from rddr._data import Record


def samples_in(record: Record, rows: Sequence[int], bookmark: str | None = None) -> list[Sample]:
    """Some rows of a record."""
    part, tags = record.readings.take(rows), list(record.readings)
    return [
        Sample(time, dict(zip(tags, readings, strict=True)), bool(record.left_out[row]), bookmark)
        for row, time, readings in zip(rows, part.index.tolist(), part.to_numpy().tolist(), strict=True)
    ]


def refuse_hindsight(case: Case) -> None:
    """Refuse the keys that need rows which a live source has not had yet."""
    keys = [f"tags.{name}.delay" for name, tag in case.tags.items() if tag.delay]
    if keys := keys + ["data.skip_unsteady"] * case.data.skip_unsteady:
        raise InputError(f"{keys[0]}: this needs later rows, which a live source does not have yet. Remove the key.")
