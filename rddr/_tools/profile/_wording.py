"""A profile in plain words, for the terminal and the page alike."""

import numpy as np

from rddr._base._wording import count, duration, first_few, moments, percent
from rddr._output._page import Card
from rddr._tools.profile._describe import RecordProfile


def extent(profile: RecordProfile) -> str:
    """How much data there is."""
    size = f"{count(len(profile.times), 'sample')} of {count(len(profile.tags), 'tag')}"
    return "{}, from {} to {}".format(size, *ends(profile, 0, -1)) if profile.record.timed else f"{size}, with no times"


def headlines(profile: RecordProfile) -> list[Card]:
    """What the page and the terminal both open with."""
    gapped, stuck = ([tag.name for tag in profile.tags if len(getattr(tag, kind))] for kind in ("gaps", "frozen"))
    steady = np.sum(np.diff(profile.steady) + 1) / len(profile.times)
    present, suggested = span(profile, profile.step), profile.suggested_step
    if suggested is None:
        sampling = Card("Sampling time", present or "Unknown", "As now: no movement with a time scale shows.")
    elif suggested > 1.5 * profile.step:
        sampling = Card("Sampling time", span(profile, suggested), f"Enough to follow the plant; now {present}.")
    else:
        sampling = Card("Sampling time", present, "As now: slower sampling would blur the quickest movement.")
    return [
        Card("Tags with gaps", str(len(gapped) or "None"), first_few(gapped, 5), "warn" if gapped else "good"),
        Card("Tags with frozen runs", str(len(stuck) or "None"), first_few(stuck, 5), "bad" if stuck else "good"),
        Card("Steady", f"{percent(steady)} of the rows", "No tag is moving in these."),
        sampling,
    ]


def ends(profile: RecordProfile, first: int, last: int) -> list[str]:
    """The times of two rows."""
    return moments(profile.record.readings.index[[first, last]])


def span(profile: RecordProfile, length: float) -> str:
    """A length of the record's time; nothing for NaN."""
    record = profile.record
    if not np.isfinite(length):
        return ""
    if record.clock.dated:
        return duration(length)
    return f"{length:.4g} {record.time_unit or ('' if record.timed else 'row' if length == 1 else 'rows')}".rstrip()
