"""The page, and what it does."""

from __future__ import annotations

import sqlite3
from importlib import resources
from time import time as now
from typing import Any
from zlib import crc32

import flask
from dash import Dash, Input, Output, State, html, no_update
from markupsafe import escape

from rddr._tools.monitor._loop import HEALTHY, Monitor
from rddr._tools.monitor._store import visit
from rddr._tools.monitor.web import _charts, _panels
from rddr._tools.monitor.web._guard import MAX_REQUEST_BYTES
from rddr._tools.monitor.web._layout import SPANS, layout

CHARTS = ("tag-chart", "inferred-chart", "global-chart", "bias-chart")
TYPES = {"js": "text/javascript", "css": "text/css"}
PANELS = ("notices", "cards", "tiles", "tag-line", "inferred-line", "alarm-table", "pause")


def build_app(monitor: Monitor) -> Dash:
    """The page of a running monitor. It reads the store, and writes only acknowledgements."""
    title = monitor.setup.case.title or "Monitor"
    app = Dash(__name__, title=str(escape(title)), update_title="", external_stylesheets=["/page.css"])
    app.layout = layout(monitor, title)
    app.server.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    style = (resources.files("rddr._output") / "assets" / "page.css").read_text("utf-8")
    app.server.add_url_rule("/page.css", "style", lambda: flask.Response(style, mimetype="text/css"))
    app.server.add_url_rule("/health", "health", lambda: _health(monitor))
    app.server.after_request(_with_true_type)

    @app.callback(
        [*(Output(name, "children") for name in PANELS), *(Output(name, "figure") for name in CHARTS)],
        Output("page", "className"),
        Output("drawn", "data"),
        [
            Input("tick", "n_intervals"),
            Input("acted", "data"),
            *(Input(name, "value") for name in ("tag", "inferred", "span")),
        ],
        State("drawn", "data"),
        # Dash drops an answer once it has asked again, so on a busy machine the page would never change.
        running=[(Output("tick", "disabled"), True, False)],
    )
    def refresh(_: int, __: Any, tag: int, inferred: int, span: int, drawn: dict[str, int] | None) -> list[Any]:
        return draw(monitor, tag, inferred, span, drawn or {})

    @app.callback(
        Output("acted", "data"), Output("refused", "children"), Input("action", "data"), prevent_initial_call=True
    )
    def act(action: dict[str, Any]) -> tuple[float, Any]:
        if "paused" in action:
            monitor.paused = bool(action["paused"])
            return now(), None
        query = "UPDATE alarms SET acknowledged = ? WHERE acknowledged IS NULL AND id BETWEEN ? AND ?"
        try:
            with visit(monitor.store.path) as store:
                store.write([(query, [(now(), *map(int, action["alarms"].split()))])])
        except sqlite3.OperationalError as error:
            return now(), html.P(f"The acknowledgement could not be stored: {error}.", className="bad")
        return now(), None

    return app


def draw(monitor: Monitor, tag: int, inferred: int | None, span: int, drawn: dict[str, int]) -> list[Any]:
    """The panels and charts, the page's class, and their fingerprints. Those that match `drawn` are not sent again."""
    setup, history, status = monitor.setup, monitor.history, monitor.status()
    recent, active, span = tuple(monitor.alarms.recent), monitor.alarms.active, min(max(span, 1), SPANS[-1])
    marks: dict[str, int] = {}

    def part(name: str, basis: Any, make: Any) -> Any:
        marks[name] = crc32(repr(basis).encode())
        return no_update if drawn.get(name) == marks[name] else make()

    def chart(function: Any, column: int | None) -> Any:
        if column is None:
            return _charts.blank("")
        return function(store, history.ids[column], *history.variables[column][:2], span)

    def line(column: int | None) -> str:
        return (
            ""
            if column is None or not recent
            else _panels.reading_line(recent[-1], column, history.variables[column][1])
        )

    with visit(monitor.store.path) as store:
        number, remark = (store.last_number(), recent and recent[-1].entry.number), monitor.remark
        alarms, new = _panels.alarm_rows(store)
        parts = [
            part("notices", (status, remark), lambda: _panels.notices(status, remark)),
            part(
                "cards",
                (status.state, number, active, new),
                lambda: _panels.kpi_cards(setup, recent) + _panels.cards(status, recent, active, len(setup.tags), new),
            ),
            part("tiles", (number, active, tag), lambda: _panels.tiles(setup, recent, active, tag)),
            part("tag-line", (number, tag), lambda: line(tag)),
            part("inferred-line", (number, inferred), lambda: line(inferred)),
            part("alarm-table", alarms, lambda: _panels.alarm_table(alarms, new)),
            part("pause", monitor.paused, lambda: "Resume" if monitor.paused else "Pause"),
            part("tag-chart", (number, tag, span), lambda: chart(_charts.tag_chart, tag)),
            part("inferred-chart", (number, inferred, span), lambda: chart(_charts.inferred_chart, inferred)),
            part("global-chart", (number, span), lambda: _charts.global_chart(store, span)),
            part("bias-chart", number, lambda: _charts.bias_chart(recent, setup.tags)),
            part(
                "page",
                status.state,
                lambda: "ended" * (status.state == "finished") if status.state in HEALTHY else "old",
            ),
        ]
    return [*parts, marks]


def _with_true_type(answer: flask.Response) -> flask.Response:
    """Flask and Dash take a file's type from the Windows registry, which may call a script plain text."""
    if answer.status_code < 300 and (kind := TYPES.get(flask.request.path.rpartition(".")[2])):
        answer.mimetype = kind
    return answer


def _health(monitor: Monitor) -> Any:
    """It needs no password, so it says nothing of the plant."""
    state, recent = monitor.status().state, monitor.alarms.recent
    answer = {"status": state, "samples": recent[-1].entry.number if recent else 0}
    return answer, 200 if state in HEALTHY else 503, {"Cache-Control": "no-store"}
