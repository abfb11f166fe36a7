"""The dashboard's words and tables. Dash shows every string as text, whatever is in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from time import localtime, strftime
from typing import Any

import numpy as np
from dash import html

from rddr._base._status import is_bad_quality
from rddr._base._wording import count, first_few, moment
from rddr._case._case import HALF_WIDTH
from rddr._case._setup import Setup
from rddr._estimation._engine import FLAG_NAMES, Flag
from rddr._tools.monitor._alarms import QUIET, Latest
from rddr._tools.monitor._loop import Status
from rddr._tools.monitor._store import Store

MOST_TILES, MOST_KPIS = 120, 8
MOST_ALARMS, OLD_ALARMS = 40, 5
STATES = {
    "live": ("Live", "good"),
    "waiting": ("Waiting", ""),
    "finished": ("Ended", ""),
    "paused": ("Paused", "warn"),
    "behind": ("Behind", "warn"),
    "stale": ("Stale", "bad"),
    "outage": ("Outage", "bad"),
    "store failed": ("Store failed", "bad"),
}
Active = Mapping[tuple[str, str], str]


def notices(status: Status, remark: str) -> list[Any]:
    word, tone = STATES[status.state]
    lines = [html.P([html.Strong(f"{word}. "), status.sentence], className=tone or "plain")] * bool(status.sentence)
    return lines + [html.P(remark, className="plain")] * bool(remark)


def cards(status: Status, recent: Sequence[Latest], active: Active, tags: int, unacknowledged: int) -> list[Any]:
    word, tone = STATES[status.state]
    last = recent[-1].entry if recent else None
    suspects = list(dict.fromkeys(tag for _, tag in active if tag))
    tested = [each.fails_test for each in recent[-QUIET:] if each.tested]
    if unfit := ("global test", "") in active:
        tone = tone.replace("good", "")  # A failed test never sits beside a green card.
    return [
        _card("Data", word, f"#{last.number:,} at {moment(last.time)}" if last else "No sample yet", tone),
        _card("Instruments", f"{len(suspects)} of {tags} in alarm", first_few(suspects, 4), "bad")
        if suspects
        else _card(
            "Instruments", "None in alarm", f"{count(tags, 'tag')} watched", "good" if recent and not unfit else ""
        ),
        _card(
            "Global test",
            "Fails" if unfit else "No alarm",
            f"{len(tested) - sum(tested)} of the last {len(tested)} samples pass",
            "bad" if unfit else "good",
        )
        if tested
        else _card("Global test", "Not tested", "No recent reading is checked", ""),
        _card("Alarms", f"{unacknowledged:,} to acknowledge", html.A("See the list", href="#alarms"), "warn")
        if unacknowledged
        else _card("Alarms", "None new", f"{len(active)} active", ""),
    ]


def kpi_cards(setup: Setup, recent: Sequence[Latest]) -> list[Any]:
    """The first KPIs at the latest sample. The list of inferred variables has them all."""
    shown = []
    for column, (name, unit) in enumerate(list(setup.kpis.units.items())[:MOST_KPIS], len(setup.wanted)):
        value, sigma = (recent[-1].estimates[column], recent[-1].sigmas[column]) if recent else (np.nan, np.nan)
        known = f"{_amount(value, sigma)} ± {_amount(HALF_WIDTH * sigma, sigma)}"
        shown.append(_card(name, *((known, unit) if np.isfinite(value) else ("–", "No estimate")), ""))
    return shown


def tiles(setup: Setup, recent: Sequence[Latest], active: Active, picked: int) -> list[Any]:
    """A button for each tag. Where there are too many, those in trouble are kept."""
    alarmed = {tag: kind for kind, tag in active if tag}
    states = [_tag_state(setup, recent[-1] if recent else None, *each, alarmed) for each in enumerate(setup.tags)]
    order = sorted(range(len(states)), key=lambda column: {"bad": 0, "warn": 1}.get(states[column][1], 2))
    shown = []
    for column in sorted(order[:MOST_TILES]):
        tag, (word, tone) = setup.tags[column], states[column]
        value = _amount(recent[-1].estimates[column], recent[-1].sigmas[column]) if recent else "–"
        data: dict[str, Any] = {"data-tag": column, "aria-pressed": str(column == picked).lower()}
        data |= {"data-state": word, "data-value": f"{value} {setup.units[tag]}".strip()}
        shown.append(html.Button(html.B(tag), className=f"tile {tone}", title=tag, **data))
    more = f"{len(order) - MOST_TILES:,} more tags are in the list below."
    return shown + [html.P(more, className="quiet")] * (len(order) > MOST_TILES)


def reading_line(latest: Latest, column: int, unit: str) -> str:
    """A variable's latest numbers."""
    value, sigma, parts = latest.estimates[column], latest.sigmas[column], []
    if column < len(latest.flags):
        reading, cause = latest.entry.readings[column], latest.entry.causes[column]
        parts.append(
            f"Reads {_amount(reading, sigma)}" if np.isfinite(reading) else f"No reading{f': {cause}' * bool(cause)}"
        )
    if np.isfinite(value):
        parts.append(f"Estimate {_amount(value, sigma)} ± {_amount(HALF_WIDTH * sigma, sigma)} {unit}".rstrip())
    else:
        parts.append("No estimate" + f" ({latest.status})" * (latest.status != "ok"))
    return "  ·  ".join(parts)


def alarm_rows(store: Store) -> tuple[list[Any], int]:
    """Those that need attention and a few that are done with, and how many are not acknowledged."""
    select = "SELECT id, kind, tag, text, time, count, raised, cleared, acknowledged FROM alarms"
    queries = [("WHERE cleared IS NULL", MOST_ALARMS), ("WHERE acknowledged IS NULL", MOST_ALARMS), ("", OLD_ALARMS)]
    # "+id" keeps SQLite on the small partial indexes, and off the whole table.
    rows = {
        row
        for where, most in queries
        for row in store.all(f"{select} {where} ORDER BY {'+' * bool(where)}id DESC LIMIT ?", most)
    }
    ordered = sorted(rows, key=lambda row: (row[7] is not None, row[8] is not None, -row[0]))
    return ordered, store.one("SELECT count(*) FROM alarms WHERE acknowledged IS NULL")[0]


def alarm_table(rows: Sequence[Any], unacknowledged: int) -> list[Any]:
    if not rows:
        return [html.P("There has been no alarm.", className="quiet")]
    body = []
    for number, kind, tag, text, time, times, raised, cleared, acknowledged in rows:
        cells = [
            html.Span("active" if cleared is None else "over", className=f"badge {'bad' * (cleared is None)}"),
            f"{tag} {kind}".strip(),
            text + f" ({times:,} times)" * (times > 1),
            "" if time is None else moment(time),
            strftime("%Y-%m-%d %H:%M:%S", localtime(raised)),
            "acknowledged" if acknowledged else _acknowledge("Acknowledge", f"{number} {number}"),
        ]
        body.append(html.Tr([html.Td(each) for each in cells], className="done" if cleared and acknowledged else ""))
    # "All" means those that had been raised when the table was drawn.
    everything = _acknowledge("Acknowledge all", f"0 {max(row[0] for row in rows)}") if unacknowledged > 1 else ""
    header = html.Tr([html.Th(each) for each in ("State", "Alarm", "", "Sample", "Raised", everything)])
    return [html.Table([html.Thead(header), html.Tbody(body)])]


def _acknowledge(label: str, numbers: str) -> Any:
    data: dict[str, Any] = {"data-alarms": numbers}
    return html.Button(label, **data)


def _card(question: str, answer: str, detail: Any, tone: str) -> Any:
    return html.Div([html.Small(question), html.Strong(answer), detail], className=f"card {tone}")


def _tag_state(
    setup: Setup, latest: Latest | None, column: int, tag: str, alarmed: Mapping[str, str]
) -> tuple[str, str]:
    if tag in alarmed:
        return alarmed[tag], "bad"
    if latest is None:
        return "waiting", ""
    if latest.flags[column] == Flag.MISSING:
        return ("bad quality", "warn") if is_bad_quality(latest.entry.causes[column]) else ("no reading", "")
    if latest.flags[column] != Flag.OK:
        return FLAG_NAMES[latest.flags[column]], "warn"
    if latest.status != "ok":
        return "not judged", ""
    return (
        ("ok", "sound") if np.isfinite(latest.errors[column]) else ("exact" if setup.exact[column] else "unchecked", "")
    )


def _amount(value: float, sigma: float) -> str:
    """To the second figure of its sigma."""
    if not np.isfinite(value):
        return "–"
    if not (1e-8 < sigma < 1e8 and abs(value) < 1e9):
        return f"{value:.6g}"
    return f"{value:,.{max(0, 1 - int(np.floor(np.log10(sigma))))}f}"
