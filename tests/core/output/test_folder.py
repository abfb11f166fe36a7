"""A folder holds one whole run, or is left as it was. Windows' locks and a full disk are simulated."""

import errno
import os
import shutil
from pathlib import Path

import pytest

import rddr
from command_cases import write_lag
from rddr._base import _files
from rddr._cli import main
from rddr._output._folder import save_run
from rddr._reconcile import _batch

RUN = {
    f"{name}.csv"
    for name in ("reconciled", "smoothed", "sigma", "flags", "unmeasured", "unmeasured_smoothed", "samples")
}
FIT = {"parameters.csv", "correlations.csv", "reconciled.csv", "fitted.toml"}
PAGES = {"summary.json", "report.html"}
OUT = Path("results")


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_files.time, "sleep", lambda pause: None)
    return write_lag(tmp_path)


def content(folder=OUT):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def save(text, *names):
    save_run(OUT, {"text": text}, lambda draft: [_files.write_text(draft / n, text) for n in (*names, "report.html")])


def hold_open(monkeypatch, path):
    """As Excel does: the file can be neither renamed nor replaced."""
    replace = os.replace

    def guarded(source, target):
        if path in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
@pytest.mark.parametrize("earlier", [True, False])
def test_a_fault_at_any_step_changes_nothing(case, monkeypatch, fault, earlier):
    if earlier:
        save("old", "a.csv", "b.csv")
    before, replace, left = earlier and content(), os.replace, [0]

    def failing(source, target):
        left[0] -= 1
        if not left[0] and isinstance(fault, OSError):
            raise fault
        replace(source, target)
        # Were the process killed here, the folder would still not hold parts of two runs.
        assert len({path.read_text()[:3] for path in OUT.glob("*.*") if path.suffix in (".csv", ".html")}) <= 1
        if not left[0]:
            raise fault

    monkeypatch.setattr(os, "replace", failing)
    for step in range(1, 30):
        left[0] = step
        try:
            save("new", "b.csv", "c.csv")
            break
        except (KeyboardInterrupt, rddr.InputError) as error:
            assert "draft" not in str(error) and (OUT.exists() and content()) == before
    assert step > 8 and content().keys() == {"b.csv", "c.csv"} | PAGES and content()["b.csv"] == b"new"


@pytest.mark.parametrize("name", ["reconciled.csv", "stale.csv", "report.html"])
def test_an_open_file_is_found_before_the_run(case, monkeypatch, capsys, name):
    save("old", "reconciled.csv", "stale.csv")
    hold_open(monkeypatch, OUT / name)
    monkeypatch.setattr(_batch, "reconcile", lambda *_, **__: pytest.fail("the run began"))
    assert main(["run", case]) == 2
    assert f"{OUT / name}: cannot write it" in (said := capsys.readouterr().err) and "Close it" in said


def test_a_file_opened_during_the_run_loses_no_result(case, monkeypatch, capsys):
    save("old", "reconciled.csv", "sigma.csv")
    before, reconcile = content(), _batch.reconcile
    monkeypatch.setattr(
        _batch, "reconcile", lambda *a, **k: hold_open(monkeypatch, OUT / "sigma.csv") or reconcile(*a, **k)
    )
    assert main(["run", case]) == 2
    assert "are in results-2" in capsys.readouterr().err
    assert content() == before and content(Path("results-2")).keys() == RUN | PAGES


def test_each_command_removes_the_earlier_tables_and_no_other_file(case):
    OUT.mkdir()
    (OUT / "covariance.csv").write_text("mine")
    for _ in range(2):
        assert main(["run", case]) == 0
    assert content().keys() == RUN | PAGES | {"covariance.csv"}
    (OUT / "flags.csv").write_text("saved again from Excel")
    assert main(["simulate", case]) == 0
    assert main(["fit", case, "--set", "reconcile.estimate=K"]) == 0
    kept = {"covariance.csv", "flags.csv", "simulated.csv", "fitted.toml"}
    assert content().keys() == FIT | PAGES | kept
    assert main(["profile", "results/reconciled.csv"]) == 0
    assert content().keys() == {"profile.csv", "tags.toml", "reconciled.csv"} | PAGES | kept


def test_a_simulation_removes_only_its_own_truth(case):
    assert main(["simulate", case, "--noise"]) == 0
    (OUT / "simulated-labels.csv").write_text("mine")
    assert main(["simulate", case]) == 0
    assert content().keys() == {"simulated.csv", "simulated-labels.csv"}


def test_the_tables_of_format_1_are_known_without_a_list(case):
    shutil.copytree(Path(__file__).parents[2] / "formats" / "results-1", OUT, copy_function=shutil.copyfile)
    (OUT / "covariance.csv").write_text("mine")
    save("new", "a.csv")
    assert content().keys() == {"a.csv", "covariance.csv"} | PAGES


@pytest.mark.parametrize("summary", ['{"command": "mine"}', "{}", "[]", "mine"])
def test_a_strange_summary_removes_nothing(case, summary):
    OUT.mkdir()
    (OUT / "summary.json").write_text(summary)
    (OUT / "smoothed.csv").write_text("mine")
    save("new")
    assert content()["smoothed.csv"] == b"mine"
