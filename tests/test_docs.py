"""The manual's links lead somewhere, and its commands and examples run."""

import inspect
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr._cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
# The monitor serves until it is stopped and the studies take minutes; both have tests of their own.
ELSEWHERE = ("monitor", "reproduce")
# The faults that each task's records were simulated with, by the folder of their results.
SUSPECTS = {
    "your-own-plant.md": {"results": ["FI103"]},
    "task-column.md": {"results": ["FI103"], "trial": ["TI114"]},
    "task-steam-cycle.md": {"results": ["FI101"]},
    "task-balance.md": {"results": []},
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S)


def commands(page):
    lines = re.findall(r"^ {4,}rddr (.*)$", PAGES[page].read_text("utf-8"), re.M)
    return [words for line in lines if (words := shlex.split(line, comments=True))[0] not in ELSEWHERE]


def programs(page):
    return [block for block in blocks(page, "python") if "import rddr" in block]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere_and_toml_parses(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8")):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
    for block in blocks(page, "toml"):
        assert tomllib.loads(block)


def test_the_readme_links_every_page():
    readme = PAGES["README.md"].read_text("utf-8")
    assert [page for page in PAGES if page != "README.md" and f"docs/{page}" not in readme] == []


def test_the_lists_of_keys_and_commands_are_current():
    current = runpy.run_path(str(ROOT / "docs/make_reference.py"))["current"]
    stale = [name for name, page in PAGES.items() if current(page) != page.read_text("utf-8")]
    assert not stale, "Run python docs/make_reference.py"


def test_every_key_is_in_the_manual():
    code = " ".join(
        re.findall(r"```.*?```|`[^`]+`", " ".join(each.read_text("utf-8") for each in PAGES.values()), re.S)
    )
    tables = re.findall(r"^\[.*?\] (.*)", (ROOT / "tests/public_interface.txt").read_text("utf-8"), re.M)
    keys = {key.split()[0] for table in tables for key in table.split(", ")}
    assert keys - {*re.findall(r"\w+", code), *inspect.signature(rddr.Variable).parameters} == set()


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) or programs(page)])
def test_commands_and_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page == "your-own-plant.md":
        shutil.copy(ROOT / "docs/feedwater.csv", tmp_path)
        Path("case.toml").write_text(blocks(page, "toml")[0], "utf-8")
    ran = 0
    for words in commands(page):
        files = [word for word in words if re.search(r"\.(csv|toml)$", word)]
        if all(Path(file).exists() for file in files):
            assert main(words) == 0, words
            ran += 1
    for program in programs(page):
        subprocess.run([sys.executable, "-c", program], check=True)
        ran += 1
    if not ran:
        pytest.skip("every command on this page needs a file of the reader's own")
    for folder, suspects in SUSPECTS.get(page, {}).items():
        assert list(json.loads(Path(folder, "summary.json").read_text("utf-8"))["suspects"]) == suspects


def case_of(page, number):
    return rddr.Case(**tomllib.loads(blocks(page, "toml")[number]))


def test_the_drum_of_the_equations_page_shows_its_imbalance():
    rows = np.arange(120)
    inflow = 50 + 2 * np.sin(rows / 9)
    level = 50 + np.cumsum(np.append(0, inflow[:-1] - 50)) / 60 / 20 * 100
    truth = pd.DataFrame({"FI1": inflow, "FI2": 50.0, "LI1": level})
    readings = (truth + np.random.default_rng(0).normal(size=truth.shape) * [0.5, 0.5, 0.3]).assign(time=rows / 60)
    readings["LI1"] -= np.clip(rows - 50, 0, None) * 2.5 / 60 / 20 * 100
    level = level - np.clip(rows - 50, 0, None) * 2.5 / 60 / 20 * 100
    result = rddr.reconcile(case_of("equations.md", 1), readings)
    loss = result.unmeasured["loss"].to_numpy()
    assert (loss[20:50].mean(), loss[80:].mean()) == pytest.approx((0, 2.5), abs=0.4)
    assert np.std(result.reconciled["LI1"].to_numpy() - level) < 0.3
    without = rddr.reconcile(
        case_of("equations.md", 1).replace({"reconcile.estimate": [], "variables": {}}), readings
    ).summary["fit"]
    assert without["verdict"] == "doubtful" and "leak" in without["reason"]


@pytest.mark.slow
def test_the_column_in_plant_units_runs():
    case = case_of("task-column.md", 0)
    readings = pd.DataFrame([[8.6, 3.6, 6.2, 102.0, 91.0]] * 6, columns=[*case.tags]).assign(time=np.arange(6) / 6)
    assert (rddr.reconcile(case, readings).samples["status"] == "ok").all()
