"""One HTML page that works offline, from sections of text, tables and plots. Every string is shown as it is."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib import resources
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rddr._base._files import write_text
from rddr._base._version import rddr_version

Tone = Literal["", "good", "warn", "bad", "quiet"]


@dataclass(frozen=True)
class Text:
    """A paragraph. "quiet" is small print; the other tones make it a coloured notice."""

    text: str
    tone: Tone = ""


@dataclass(frozen=True)
class Heading:
    """A heading inside a section. A `Label` can link to its `anchor`."""

    text: str
    aside: str = ""
    anchor: str = ""


@dataclass(frozen=True)
class Label:
    """A cell of a table that is a coloured badge, or a link to a heading's anchor."""

    text: str
    tone: Tone = ""
    anchor: str = ""


@dataclass(frozen=True)
class Number:
    """A cell of a table with a format of its own, such as ".2f"."""

    value: float
    format: str


@dataclass(frozen=True)
class Card:
    """One headline answer."""

    question: str
    answer: str
    detail: str = ""
    tone: Tone = ""


@dataclass(frozen=True)
class Cards:
    """Headline answers, side by side."""

    cards: Sequence[Card]


@dataclass(frozen=True)
class Table:
    """Rows of text, numbers and labels. With `folded`, it is closed behind that caption until clicked."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    folded: str = ""

    def is_numeric(self, column: int) -> bool:
        """Whether a column holds numbers, and so is set flush right."""
        return any(isinstance(row[column], Real | Number) and not isinstance(row[column], bool) for row in self.rows)

    def trimmed(self) -> Table:
        """The same, less the columns that have nothing in them."""
        kept = [column for column in range(len(self.header)) if any(cell(row[column]) for row in self.rows)]
        return Table([self.header[at] for at in kept], [[row[at] for at in kept] for row in self.rows], self.folded)


@dataclass(frozen=True)
class Plot:
    """A plotly figure, or the same as {"data": [...], "layout": {...}}, which is quicker. Height is in pixels."""

    figure: Any
    height: int = 280

    def json(self) -> str:
        """The figure as JSON that cannot end the script element that holds it."""
        figure = self.figure if isinstance(self.figure, Mapping) else self.figure.to_plotly_json()
        layout = {key: value for key, value in figure.get("layout", {}).items() if key != "template"}
        plain = _plain({"data": figure["data"], "layout": layout})
        return json.dumps(plain, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


Block = Text | Heading | Cards | Table | Plot


@dataclass(frozen=True)
class Section:
    """A titled part of a page. One without blocks is left out."""

    title: str
    blocks: Sequence[Block]


def write_page(path: Path, title: str, sections: Sequence[Section], subtitle: str = "") -> Path:
    """Write the page atomically, and return its path."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rddr._output", "assets"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"kind": lambda thing: type(thing).__name__, "cell": cell}
    sections = [section for section in sections if section.blocks]
    plotted = any(isinstance(block, Plot) for section in sections for block in section.blocks)
    plotly = (resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8") if plotted else ""
    page = environment.get_template("page.html").generate(
        title=title, subtitle=subtitle, sections=sections, plotly=plotly, version=rddr_version()
    )
    write_text(path, page)
    return path


def cell(value: Any) -> str:
    """A value as a person reads it: numbers to four figures, and nothing for None or NaN."""
    if isinstance(value, Number):
        return "" if np.isnan(value.value) else format(value.value, value.format)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return "" if np.isnan(float(value)) else f"{value:,.0f}" if 1e4 <= abs(float(value)) < 1e9 else f"{value:.4g}"
    return "" if value is None else str(value)


def _plain(value: Any, key: str = "") -> Any:
    """JSON data, with arrays packed and with text that plotly will not take for its own kind of HTML."""
    if isinstance(value, Mapping):
        return {name: _plain(each, name) for name, each in value.items()}
    if isinstance(value, str):
        # A template is markup by intent, so it must never be built from users' text: use %{text} or %{meta}.
        return value if key.endswith("template") else escape(value, quote=False)
    if hasattr(value, "to_numpy") and np.ndim(value):
        value = value.to_numpy()
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim == 1 and key in ("x", "y"):
        code = "f4" if value.dtype == np.float32 else "f8"
        packed = np.where(np.isfinite(value), value, np.nan).astype("<" + code).tobytes()
        return {"dtype": code, "bdata": base64.b64encode(packed).decode()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.astype(str).tolist() if value.dtype.kind == "M" else value.tolist(), key)
    if isinstance(value, list | tuple | range):
        return [_plain(each, key) for each in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, int) else _plain(str(value), key)
