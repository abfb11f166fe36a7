"""The assumptions and the settings that a run used."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rddr._base._settings import dotted
from rddr._output._page import Block, Section, Table, Text

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MOST_ROWS = 200


def settings(result: Result) -> Section:
    """Enough to tell how the numbers were made."""
    blocks: list[Block] = [Text(note) for note in result.summary["notes"]]
    blocks.append(Table([], _rows(result.summary["settings"])[:MOST_ROWS]))
    model = _rows(result._setup.case.model)
    caption = "The model" if len(model) <= MOST_ROWS else f"The model: the first {MOST_ROWS} keys"
    blocks.append(Table([], model[:MOST_ROWS], caption))
    return Section("Settings", blocks)


def _rows(table: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [(key, text) for key, value in dotted(table).items() if (text := _text(value))]


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        separator = "; " if any(isinstance(each, list | tuple) or " " in str(each) for each in value) else ", "
        return separator.join(map(_text, value[:MOST_ROWS])) + (f"{separator}..." if len(value) > MOST_ROWS else "")
    if isinstance(value, bool):
        return str(value).lower()
    if value is None or (isinstance(value, Mapping) and not value):
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
