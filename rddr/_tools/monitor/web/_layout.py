"""The page's frame, which never changes."""

from __future__ import annotations

from typing import Any

from dash import dcc, html

from rddr._base._version import rddr_version
from rddr._case._moving_settings import CHART_WINDOW
from rddr._tools.monitor._loop import Monitor
from rddr._tools.monitor.web._charts import blank

SPANS = (100, 500, 2000)
_LOST = "No contact with the monitor. It has stopped or cannot be reached, and the values shown are old."


def layout(monitor: Monitor, title: str) -> Any:
    subtitle = f"{monitor.setup.mode.capitalize()} reconciliation. Source: {monitor.settings.source}."
    signs = [html.P(_LOST, id="lost", className="bad"), html.Div(id="notices"), html.Div(id="refused")]
    main = [
        html.Div(signs, id="signs", role="status"),
        html.Div(id="cards", className="cards"),
        html.H2("Alarms", id="alarms"),
        html.Div(id="alarm-table", className="table"),
        html.Div(_values(monitor), id="values"),
    ]
    return html.Div(
        [
            html.Header([html.Div([html.H1(title), html.P(subtitle)]), html.Button("Pause", id="pause")]),
            html.Main(main),
            html.Footer(f"rddr {rddr_version()}. Bands and ± are at 95 %."),
            dcc.Interval(id="tick", interval=1000),
            *(dcc.Store(id=name) for name in ("drawn", "action", "acted")),
        ],
        id="page",
    )


def _values(monitor: Monitor) -> list[Any]:
    setup, names = monitor.setup, [name for name, *_ in monitor.history.variables]
    for column, place in enumerate(setup.named):
        names[column] += f" ({setup.variables[place].name})" * (setup.variables[place].name != names[column])
    options = [{"label": name, "value": column} for column, name in enumerate(names)]
    tags, unmeasured = (
        options[: len(setup.tags)],
        [*options[len(setup.wanted) :], *options[len(setup.tags) : len(setup.wanted)]],
    )
    spans = [{"label": f"Last {span:,} samples", "value": span} for span in SPANS]
    tests = [
        html.Div([html.H3(["Global test", html.Small("Do the readings fit the model?")]), _graph("global-chart")]),
        html.Div(
            [html.H3(["Bias index", html.Small(f"The highest, over {CHART_WINDOW} samples")]), _graph("bias-chart")]
        ),
    ]
    inferred = [
        html.H2("KPIs and inferred variables" if setup.kpis else "Inferred variables"),
        html.Div([_choice("inferred", unmeasured), html.Span(id="inferred-line")], className="bar"),
        _graph("inferred-chart"),
    ]
    return [
        html.H2("Instruments"),
        html.Div(id="tiles"),
        html.Div([_choice("tag", tags), html.Span(id="tag-line"), _choice("span", spans)], className="bar"),
        _graph("tag-chart", 320),
        html.Div(tests, className="pair"),
        html.Div(inferred, hidden=not unmeasured),
    ]


def _choice(name: str, options: Any) -> Any:
    first = options[0]["value"] if options else None
    choice = dcc.Dropdown(options, first, id=name, clearable=False, searchable=len(options) > 10)
    return html.Div(choice, className=f"choice {name}")


def _graph(name: str, height: int = 240) -> Any:
    config: Any = {"displayModeBar": False, "responsive": True}
    return dcc.Graph(id=name, figure=blank(""), config=config, style={"height": f"{height}px"})
