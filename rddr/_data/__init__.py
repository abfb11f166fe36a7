"""Layer 3: reading plant records.

    _formats -> _sheet (cells under names) -> _wide or _long (a signal for each tag) -> _rows (one table) -> _record

`_reading` takes those steps in turn. `_layout`, `_headings` and `_sections` find the names; `_stamps`, `_roles` and
`_quality` find what each column is for; `_remarks` gathers what the user is told.

The names load on first use, because a case needs only `_settings` and should not wait for pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rddr._data._reading import read_record, read_table
    from rddr._data._record import Record

__all__ = ["Record", "read_record", "read_table"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module("rddr._data._reading"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
