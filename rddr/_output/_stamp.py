"""How every command's `summary.json` begins."""

from typing import Any

import rddr
from rddr._reconcile._result import FORMAT


def stamp(command: str, title: str) -> dict[str, Any]:
    """What wrote the files of a folder, and in which format they all are."""
    return {"format": FORMAT, "version": rddr.__version__, "command": command, "title": title}
