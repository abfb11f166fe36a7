"""The dashboard, through HTTP and in a browser."""

import base64
import json
import mimetypes
import re
import shutil
import signal
import socket
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

import rddr
from monitored_plants import SPLITTER, address, command, drain, query, splitter_record, write_case
from rddr._cli import main
from rddr._tools.monitor._opening import open_monitor
from rddr._tools.monitor.web import _server
from rddr._tools.monitor.web._guard import Guard

pytest.importorskip("dash", reason="needs the extra `online`")


@contextmanager
def served(case, folder, password_file=None):
    with _server.Server("127.0.0.1", 0, password_file, ()) as server, open_monitor(case, folder / "store") as monitor:
        server.serve(monitor)
        yield monitor, server.url


def get(url, path, **headers):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=60)
    connection.request("GET", path, headers=headers)
    answer = connection.getresponse()
    return answer.status, answer.read().decode()


def test_foreign_hosts_and_origins_are_refused(tmp_path):
    with served(write_case(tmp_path, SPLITTER, splitter_record(3)), tmp_path) as (_, url):
        for path in ("/", "/_dash-layout", "/health"):
            assert (
                get(url, path)[0] == get(url, path, Origin=url[:-1])[0] == get(url, path, Host="localhost:9")[0] == 200
            )
            for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example", "[", ""):
                assert get(url, path, Host=host)[0] == 403
            for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
                assert get(url, path, Origin=origin)[0] == 403


def test_a_password_guards_all_but_health(tmp_path):
    (tmp_path / "password").write_text("pässword 1\r\n", encoding="utf-8-sig")
    with served(write_case(tmp_path, SPLITTER, splitter_record(3)), tmp_path, tmp_path / "password") as (_, url):
        right, wrong = (f"Basic {base64.b64encode(each.encode()).decode()}" for each in ("me:pässword 1", "me:"))
        statuses = [get(url, "/_dash-layout", Authorization=each)[0] for each in (right, wrong, "Basic é", "")]
        assert statuses == [200, 401, 401, 401]
        assert get(url, "/health")[0] == 200


def test_another_address_needs_a_password():
    """The guard alone, which opens no socket."""
    for host, names in (("0.0.0.0", ()), ("", ()), ("192.0.2.1", ()), ("127.0.0.1", ["plant.example"])):
        with pytest.raises(rddr.InputError, match="RDDR_PASSWORD"):
            Guard(host, "", names)
    guard = Guard("0.0.0.0", "long enough", ["plant.example"])
    refusals = [
        guard.refusal({"HTTP_HOST": host})[0][:3] for host in ("192.0.2.1:80", "Plant.example", "other.example")
    ]
    assert refusals == ["401", "401", "403"]


def test_health_tells_a_supervisor(tmp_path):
    with served(write_case(tmp_path, SPLITTER, splitter_record(3), speed="max"), tmp_path) as (monitor, url):
        drain(monitor)
        assert json.loads(get(url, "/health")[1]) == {"status": "finished", "samples": 3}
        monitor.source.trouble = "Down."
        assert get(url, "/health")[0] == 503


def test_scripts_are_served_as_scripts_whatever_the_registry_says(tmp_path, monkeypatch):
    from rddr._tools.monitor.web._app import build_app

    mimetypes.init()
    for ending in (".js", ".css"):
        monkeypatch.setitem(mimetypes.types_map, ending, "text/plain")
    with open_monitor(write_case(tmp_path, SPLITTER, splitter_record(3)), tmp_path / "store") as monitor:
        client = build_app(monitor).server.test_client()
        found = re.findall(r'(?:src|href)="(/[^"]+\.(js|css)[^"]*)"', client.get("/").text)
        kinds = {(ending, client.get(path).mimetype) for path, ending in found}
    assert len(found) > 5 and kinds == {("js", "text/javascript"), ("css", "text/css")}


def test_a_taken_port_and_a_missing_extra(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["monitor", "vdi2048", "--port", str(taken.getsockname()[1])]) == 2
    assert "is in use" in capsys.readouterr().err
    monkeypatch.setattr(_server, "find_spec", lambda name: None)
    assert main(["monitor", "vdi2048"]) == 2
    assert re.search(r'-m pip install "asyncua>=[\d.]+" "dash>=[\d.]+"$', capsys.readouterr().err)


@pytest.mark.parametrize("rows", [0, 1, 25])
def test_the_page_draws_with_few_samples_and_dead_tags(tmp_path, rows):
    from dash import no_update

    from rddr._tools.monitor.web._app import draw

    case = write_case(tmp_path, SPLITTER, splitter_record(30).assign(A=None, C=None, F=None, D=None), speed="max")
    with open_monitor(case, tmp_path / "store") as monitor:
        for _ in range(rows):
            monitor.advance()
        for tag in (0, 2):
            *parts, marks = draw(monitor, tag, 5, 100, {})
            assert not any(each is no_update for each in parts)
        assert all(each is no_update for each in draw(monitor, 2, 5, 100, marks)[:-1])


@contextmanager
def browser(url):
    """A page on `url`. It fails the test if a script does, or if it asks for anything from elsewhere."""
    api = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
    if not (chromium := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)):
        pytest.skip("needs chromium on PATH")
    with api.sync_playwright() as playwright:
        flags = ["--no-sandbox", "--disable-gpu", "--disable-background-networking"]
        page, faults = playwright.chromium.launch(executable_path=chromium, args=flags).new_page(), []
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url.startswith((url, "data:")) or faults.append(request.url))
        page.on("response", lambda answer: answer.status == 500 and faults.append(answer.url))
        page.goto(url)
        yield page
        assert not faults


def readings_drawn(page, least):
    marks = "document.querySelectorAll('#tag-chart .scatterlayer .trace:first-child .point').length"
    page.wait_for_function(f"() => {marks} >= {least}", polling=200)
    return page.evaluate(f"() => {marks}")


def test_an_operator_watches_a_bias_appear(tmp_path):
    odd = "<img src=x onerror=alert(1)>"
    write_case(tmp_path, SPLITTER.replace("C = {", f'"{odd}" = {{ variable = "C",').replace("Splitter", odd))
    record = splitter_record(45).rename(columns={"C": odd})
    record.iloc[25:, 3] += 2
    record[:5].to_csv(file := tmp_path / "plant.csv")

    def log(first, last):
        record[first:last].to_csv(file, mode="a", header=False)

    with command(tmp_path, "case.toml", "--source", "follow", "--port", "0", "--store", "store") as process:
        with browser(address(process)) as page:
            page.locator(".tile").nth(3).click()
            page.wait_for_selector(f"#tag-line:has-text('Reads {record.iloc[4, 3]:.3f}')")
            assert readings_drawn(page, 5) == 5
            log(5, 25)
            readings_drawn(page, 22)

            log(25, 35)
            page.wait_for_selector("#alarm-table tr:has-text('too high') >> text=Acknowledge").click()
            page.wait_for_selector("#alarm-table tr:has-text('acknowledged')")
            assert page.locator(".tile.bad").all_inner_texts() == [odd] and not page.locator("img").count()
            assert query(tmp_path / "store", "SELECT tag FROM alarms WHERE acknowledged") == [(odd,)]

            page.set_viewport_size({"width": 360, "height": 740})
            sentence, chart = (page.locator(each).bounding_box() for each in ("td:has-text('too high')", "#tag-chart"))
            assert sentence["width"] > 300 and sentence["y"] < chart["y"]
            page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
            assert page.evaluate("[...document.querySelectorAll('.tile')].every(e => e.scrollWidth <= e.clientWidth)")

            page.click("#pause")
            page.wait_for_selector("#notices:has-text('Paused')")
            log(35, 45)
            page.wait_for_timeout(1000)
            assert query(tmp_path / "store", "SELECT count(*) FROM samples") == [(35,)]
            page.click("#pause:has-text('Resume')")
            page.wait_for_selector("#cards:has-text('#45 at')")

            process.send_signal(signal.SIGTERM)
            page.wait_for_selector("#lost")
        assert process.wait(60) == 0


@pytest.mark.slow
@pytest.mark.parametrize("example", ["membrane", "c3-splitter"])
def test_an_example_needs_no_set_up(tmp_path, example):
    folder = rddr.load_case(example).folder
    before = sorted(folder.iterdir())
    with command(tmp_path, example) as process, browser(address(process)) as page:
        readings_drawn(page, readings_drawn(page, 1) + 2)
        assert "Live" in page.inner_text("#cards")
    assert sorted(folder.iterdir()) == before
