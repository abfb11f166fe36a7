"""The processes that a program has started, on a system without process groups."""

from contextlib import suppress

import psutil


class Family:
    """Remembers its members, since an orphan can no longer be found from its parent."""

    def __init__(self, pid: int) -> None:
        self._members: set[psutil.Process] = set()
        with suppress(psutil.Error):
            self._members.add(psutil.Process(pid))

    def update(self) -> None:
        """Look for new members. psutil is not misled by a number that has been given to another process."""
        found: set[psutil.Process] = set()
        for member in self._members:
            with suppress(psutil.Error):
                if member not in found and member.is_running():
                    found |= {member, *member.children(recursive=True)}
        self._members = found

    def kill(self) -> None:
        self.update()
        for member in self._members:
            with suppress(psutil.Error):
                member.kill()
