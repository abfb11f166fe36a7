"""How every command's `summary.json` begins."""

from typing import Any

from rddr._base._version import rddr_version

FORMAT = 1


def stamp(command: str, title: str) -> dict[str, Any]:
    """What wrote the files of a folder, and in which format they all are."""
    return {"format": FORMAT, "version": rddr_version(), "command": command, "title": title}
