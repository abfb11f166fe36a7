"""Small plants for the monitor's tests, and ways to run a monitor on them."""

import re
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import numpy as np
import pandas as pd

import rddr
from rddr._tools.monitor._opening import open_monitor

# F = A + B and A = C, so a fault in A or C can be told from any other.
SPLITTER = """
title = "Splitter"
[model]
kind = "equations"
equations = ["F = A + B", "A = C", "B = D", "loss = F - C"]
[data]
file = "plant.csv"
[tags]
F = { sigma = 0.1, unit = "t/h" }
A = { sigma = 0.1, unit = "t/h" }
B = { sigma = 0.1, unit = "t/h" }
C = { sigma = 0.1, unit = "t/h" }
D = { sigma = 0.1, unit = "t/h" }
"""
FLOWS = {"F": 10.0, "A": 6.0, "B": 4.0, "C": 6.0, "D": 4.0}

TANK = """
title = "Tank"
[model]
kind = "equations"
time_unit = "min"
inputs = ["u"]
equations = ["tau*der(y) = K*u - y", "w = y^2"]
parameters = { K = 2, tau = 5 }
units = { y = "degC" }
[data]
file = "plant.csv"
[tags]
U = { variable = "u", sigma = 0.02 }
Y = { variable = "y", unit = "degF", sigma = 0.1 }
Z = { variable = "y", sigma = 0.05 }
[reconcile]
window = 4
"""


def minutes(rows):
    return pd.date_range("2025-01-13 06:00", periods=rows, freq="min", name="time")


def splitter_record(rows, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.1, (rows, len(FLOWS)))
    return pd.DataFrame(noise + list(FLOWS.values()), minutes(rows), list(FLOWS)).round(4)


def tank_record(rows, seed=0):
    """u steps from 1 to 2 at minute 10. Z has a spike and a gap, and later reads 1 too high."""
    random, now = np.random.default_rng(seed), np.arange(rows)
    y = 4 - 2 * np.exp(-np.maximum(now - 10, 0) / 5)
    truth = {"U": 1.0 + (now >= 10), "Y": 32 + 1.8 * y, "Z": y + (now == 5) + (now >= 25)}
    frame = pd.DataFrame(truth, minutes(rows)) + random.normal(0, [0.02, 0.1, 0.05], (rows, 3))
    frame.iloc[15:17, 2] = np.nan
    return frame.round(4)


def write_case(folder, text, record=None, **monitor):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    if record is not None:
        record.to_csv(folder / "plant.csv")
    return rddr.load_case(folder, {f"monitor.{key}": value for key, value in monitor.items()})


def replay(case, store, samples=None):
    """To the end; or for some samples, and then stop without saving the state, as a kill does."""
    with open_monitor(case.replace({"monitor.speed": "max"}), store) as monitor:
        if samples is None:
            return monitor.run(until_finished=True)
        for _ in range(samples):
            monitor.advance()
        monitor.finish = lambda: None


def drain(monitor):
    """Until the source has had nothing for a few turns."""
    idle = 0
    while idle < 5:
        idle = 0 if monitor.advance() else idle + 1


def until(condition, step=lambda: None, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        if not step():
            time.sleep(0.01)


def query(store, sql):
    with closing(sqlite3.connect(store)) as connection:
        return connection.execute(sql).fetchall()


def alarms(store):
    """As (kind, tag, whether it stands)."""
    return query(store, "SELECT kind, tag, cleared IS NULL FROM alarms ORDER BY id")


def numbers(store):
    """All that must not depend on restarts."""
    tables = {name: query(store, f"SELECT * FROM {name}") for name in ("readings", "inferred", "hindsight")}
    tables["samples"] = query(store, "SELECT number, time, status, objective, chi2, dof, iterations FROM samples")
    return tables | {
        "alarms": query(store, "SELECT kind, tag, text, time, cleared IS NULL FROM alarms WHERE kind != 'behind'")
    }


@contextmanager
def command(folder, *arguments, **options):
    """`rddr monitor` as a process."""
    program = [sys.executable, "-c", "import sys; from rddr._cli import main; sys.exit(main())", "monitor", *arguments]
    with subprocess.Popen(program, cwd=folder, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def address(process):
    return next(found[0] for line in process.stdout if (found := re.search(r"http://\S+", line)))
