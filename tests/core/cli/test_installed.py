"""The product as a user gets it. These need `uv`, and the package index or its cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_example_runs_outside_the_checkout(tmp_path, source):
    uv = shutil.which("uv") or pytest.skip("needs uv")
    scripts = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin")

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stderr
        return done.stdout

    if source == "wheel":
        run(uv, "build", "--wheel", "--out-dir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs a git checkout")
    run(uv, "venv", "--python", sys.executable, "venv")
    run(uv, "pip", "install", "--python", "venv", requirement)
    assert "FI103" in run(scripts / "rddr", "run", "c3-splitter")
    assert "Plotly.newPlot" in (tmp_path / "results/report.html").read_text("utf-8")
