import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

TEMPLATE = Path(__file__).parents[2] / "simulators" / "template"


@pytest.fixture
def python(tmp_path):
    """Runs Python where the template and a broken plugin are registered, without installing either."""
    groups = tomllib.loads((TEMPLATE / "pyproject.toml").read_text())["project"]["entry-points"]
    groups["rddr.simulators"]["broken"] = "absent_package:Model"
    record = tmp_path / "rddr_tank-0.1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: rddr-tank\nVersion: 0.1.0\n")
    sections = (f"[{group}]\n" + "".join(f"{a} = {b}\n" for a, b in points.items()) for group, points in groups.items())
    (record / "entry_points.txt").write_text("".join(sections))
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(tmp_path), str(TEMPLATE), *sys.path]),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }

    def run(*arguments):
        command = [sys.executable, "-B", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    return run


def test_the_template_runs_beside_a_broken_plugin(python, tmp_path):
    commands = ["list simulators", "run tank", "run tank --set model.kind=broken"]
    done = python("-c", f"from rddr._cli import main; print([main(each.split()) for each in {commands}])")
    assert done.stdout.splitlines()[-1] == "[0, 0, 2]", done.stderr
    assert all(f"  {name} " in done.stdout for name in ("tank", "broken", "equations"))
    flags = pd.read_csv(tmp_path / "results" / "flags.csv", index_col="time")
    assert flags.loc[100, "LI1"] == "outlier"
    assert "does not load" in done.stderr.splitlines()[-1] and "Traceback" not in done.stderr


def test_the_template_passes_its_own_test(python):
    finished = python("-m", "pytest", "-p", "no:cacheprovider", str(TEMPLATE / "tests"))
    assert finished.returncode == 0, finished.stdout
