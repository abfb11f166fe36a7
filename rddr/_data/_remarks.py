"""What the reader has to tell about a file."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Subject = Literal["cells", "header", "quality", "times", "rows", "keys"]


class Caution(NamedTuple):
    """Something in a file that may make a result wrong."""

    subject: Subject
    text: str


@dataclass
class Remarks:
    """Gathered by each step of the reading."""

    notes: list[str] = field(default_factory=list)
    """What was done, for the report."""
    cautions: list[Caution] = field(default_factory=list)
    """What was dropped or assumed. These reach the terminal."""
    layout: dict[str, str] = field(default_factory=dict)
    """For each role, such as "time", the columns that have it."""
    acted: set[str] = field(default_factory=set)
    """The keys of `[data]` that had an effect."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, subject: Subject, text: str) -> None:
        if (subject, text) not in self.cautions:
            self.cautions.append(Caution(subject, text))
