import io
import subprocess
import sys
from importlib.metadata import EntryPoint, version

import pytest

from rddr import InputError
from rddr._base import _plugins
from rddr._cli import COMMANDS, main
from rddr._cli._arguments import parse_assignments
from rddr._cli._console import progress, say


def with_plugin(monkeypatch, kind, name, target):
    registered = _plugins.registered
    extra = {name: EntryPoint(name, target, f"rddr.{kind}")}
    monkeypatch.setattr(_plugins, "registered", lambda asked: registered(asked) | (extra if asked == kind else {}))


def test_help_lists_every_command_and_imports_no_heavy_library():
    heavy = {"numpy", "pandas", "scipy", "casadi", "pydantic", "plotly", "rich", "pint", "jinja2"}
    code = f"import sys; from rddr._cli import main; main(['--help']); assert not {heavy} & set(sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"rddr {version('rddr')}\n"


@pytest.mark.parametrize("arguments", [["rnu"], ["run"], ["run", "heater", "--frobnicate"], ["list", "exampels"]])
def test_a_wrong_command_line_is_bad_input(arguments, capsys):
    assert main(arguments) == 2
    assert "Error" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("assignment", "expected"),
    [
        ("reconcile.window=5", {"reconcile.window": 5}),
        ("reconcile.estimator = huber", {"reconcile.estimator": "huber"}),
        ('reconcile.estimate=["K"]', {"reconcile.estimate": ["K"]}),
        ("model.pressure=18 atm", {"model.pressure": "18 atm"}),
        ("tags.A.sigma=2%", {"tags.A.sigma": "2%"}),
        ('tags."=1+1".sigma=1e-3', {'tags."=1+1".sigma': 0.001}),
        ("title=a=b", {"title": "a=b"}),
        (r"data.file=C:\data\new.csv", {"data.file": r"C:\data\new.csv"}),
        # As they arrive from PowerShell, which removes double quotes, and cmd.exe, which also leaves single ones.
        ("reconcile.estimate=[K, x[C3,C4], 2]", {"reconcile.estimate": ["K", "x[C3,C4]", 2]}),
        ("'reconcile.estimate=[K]'", {"reconcile.estimate": ["K"]}),
        ("model.reduce={ method = moments, points = 2 }", {"model.reduce": {"method": "moments", "points": 2}}),
        ("a.b=[F < 10, {end=06:00 h}, 'x, y']", {"a.b": ["F < 10", {"end": "06:00 h"}, "x, y"]}),
        ("tags.FI1.PV.sigma=1", {'tags."FI1.PV".sigma': 1}),
        ("model.parameters.'tank.k'=1", {'model.parameters."tank.k"': 1}),
    ],
)
def test_set_takes_toml_or_bare_text(assignment, expected):
    assert parse_assignments([assignment]) == expected


@pytest.mark.parametrize("assignment", ["reconcile.window", "=5", "reconcile.estimate=[K", "a.b={c}", "a.b=[c]]"])
def test_set_shows_the_form_that_it_wants(assignment):
    with pytest.raises(InputError, match="such as"):
        parse_assignments([assignment])


def test_text_is_neither_markup_nor_a_control_code(capsys):
    say("[bold]z[propene][/]\x1b[2J")
    assert capsys.readouterr().out == "[bold]z[propene][/]?[2J\n"


def test_a_console_that_lacks_a_character_still_gets_the_message(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stderr", console)
    assert main(["init", "Δp"]) == 2
    assert rb"unknown example '\u0394p'" in console.buffer.getvalue()


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(monkeypatch, terminal):
    console = io.StringIO()
    console.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", console)
    with progress("[red]Work") as advance:
        advance(1, 2)
    assert "[red]Work" in console.getvalue() if terminal else not console.getvalue()


def test_another_package_adds_a_command(monkeypatch, capsys):
    with_plugin(monkeypatch, "commands", "copy", "rddr._cli._init:command")
    assert main(["copy", "--help"]) == 0
    assert "Copy an example" in capsys.readouterr().out


def test_a_broken_command_fails_only_when_it_is_run(monkeypatch, capsys):
    with_plugin(monkeypatch, "commands", "broken", "no_such_module:command")
    assert main(["--help"]) == 0
    assert main(["broken", "x", "--y"]) == 2
    assert "no_such_module" in capsys.readouterr().err


def test_list_names_a_broken_plugin_and_carries_on(monkeypatch, capsys):
    with_plugin(monkeypatch, "simulators", "broken", "no_such_module:build")
    assert main(["list"]) == 0
    printed = capsys.readouterr()
    assert "'broken'" in printed.err
    assert all(name in printed.out for name in ("c3-splitter", "column", "gauss-newton", "welsch", "imt"))
