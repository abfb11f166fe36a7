"""Keys of `[data]` that did nothing, which often means that the file was not understood as its user thinks."""

from rddr._data._remarks import Remarks
from rddr._data._settings import DataSettings

_REASONS = {
    "sheet": "the file is not a workbook",
    "encoding": "the file is not text",
    "decimal": "the file is not text",
    "time_format": "it does not describe the times in the data",
    "timezone": "the data has no dates",
    "repeated": "no time is repeated",
    "missing_values": "no reading has such a value",
    "good_quality": "no column is taken as a quality (data.quality can name one)",
    "held": "those tags repeat no reading",
}


def warn_of_idle_keys(settings: DataSettings, remarks: Remarks) -> None:
    for key, reason in _REASONS.items():
        if getattr(settings, key) and key not in remarks.acted:
            remarks.warn("keys", f"data.{key} had no effect: {reason}. Check it, or remove it.")
