import base64
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rddr._output._figures import band, dots, line, thin
from rddr._output._page import Card, Cards, Heading, Label, Plot, Section, Table, Text, cell, write_page

HOSTILE = '</script><script>alert(1)</script><a href="//x">&amp;<!--'


class Elements(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.opened, self.texts = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.opened.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text.strip())


def page_of(text, path):
    figure = {"data": [{"x": [text], "y": [1], "name": text}], "layout": {"title": {"text": text}}}
    table = Table([text], [[text], [Label(text)], [Label(text, anchor="a")]], folded=text)
    blocks = [Text(text), Heading(text, text), Cards([Card(text, text, text)]), table, Plot(figure)]
    return write_page(path, text, [Section(text, blocks), Section("Empty", [])], text).read_text("utf-8")


def test_text_adds_no_element_and_reads_back(tmp_path):
    plain, hostile = (Elements(page_of(text, tmp_path / "page.html")) for text in ("word", HOSTILE))
    assert hostile.opened == plain.opened
    assert hostile.texts.count(HOSTILE) == plain.texts.count("word") == 15
    assert "Empty" not in plain.texts


def test_a_page_fetches_nothing(tmp_path):
    for _, attributes in Elements(page_of("word", tmp_path / "page.html")).opened:
        assert "src" not in attributes
        assert attributes.get("href", "#").startswith("#")


@pytest.mark.slow
def test_a_browser_draws_labels_as_text(tmp_path):
    browser = shutil.which("chromium") or pytest.skip("needs Chromium")
    page_of("<b>bold</b>", tmp_path / "page.html")
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    command = [browser, *options, "--virtual-time-budget=3000", (tmp_path / "page.html").as_uri()]
    drawn = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert re.search(r'<text class="gtitle"[^>]*>&lt;b&gt;bold&lt;/b&gt;</text>', drawn)


def test_a_plotly_figure_is_accepted_and_escaped():
    import plotly.graph_objects as go

    figure = json.loads(Plot(go.Figure(go.Bar(x=["<b>"], y=[np.nan], hovertemplate="%{x}<extra></extra>"))).json())
    assert figure["data"] == [{"type": "bar", "x": ["&lt;b&gt;"], "y": [None], "hovertemplate": "%{x}<extra></extra>"}]


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234567, "1,234,567"), (0.000123456, "0.0001235"), (25000.4, "25,000"), (np.nan, ""), (None, ""), (True, "yes")],
)
def test_cells(value, text):
    assert cell(value) == text


@given(st.integers(0, 2**32), st.integers(1, 5000), st.integers(2, 300))
def test_thinning_keeps_extremes_and_order_within_the_limit(seed, length, points):
    values = np.random.default_rng(seed).standard_cauchy(length)
    kept = thin(values, points)
    assert len(kept) <= points
    assert (np.diff(kept) > 0).all()
    assert {values.argmin(), values.argmax()} <= set(kept)


def test_a_thinned_line_breaks_at_a_gap_and_a_band_encloses_a_spike():
    x, y = np.arange(100_000.0), np.zeros(100_000)
    y[40_000:45_000], y[77_777] = np.nan, 9
    trace = line(x, y, "")
    gap = trace["x"][np.isnan(trace["y"])]
    assert len(gap) and gap.min() >= 40_000 and gap.max() < 45_000
    outline = band(x, y - 1, y + 1, "")
    assert (np.nanmin(outline["y"]), np.nanmax(outline["y"])) == (-1, 10)
    assert not ((outline["x"] > 40_100) & (outline["x"] < 44_900)).any()


def test_packing_keeps_small_changes_of_a_large_value():
    y = 1e8 + np.random.default_rng(0).normal(size=50)
    packed = json.loads(Plot({"data": [dots(np.arange(50.0), y, "")]}).json())["data"][0]["y"]
    np.testing.assert_allclose(np.frombuffer(base64.b64decode(packed["bdata"]), packed["dtype"]), y, atol=0.01, rtol=0)
