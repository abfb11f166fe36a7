"""One draining tank in every form that a case can name, and a simulated record of it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

FOLDER = Path(__file__).parent / "simulators" / "tank"
SIGMAS = {"F": 0.01, "h": 0.02, "Q": 0.01}
TAGS = {name: {"sigma": sigma} for name, sigma in SIGMAS.items()}
FORMS = ("equations", "class", "function", "program", "fmu")


def model(form, scratch):
    """The [model] table."""
    declared = {"inputs": ["F"], "parameters": {"A": 4, "k": 0.4}}
    if form == "equations":
        return {"kind": "equations", "equations": ["A*der(h) = F - Q", "Q = k*sqrt(h)"], **declared}
    if form == "class":
        return {"kind": "python", "target": f"{FOLDER / 'tank.py'}:Tank"}
    if form == "function":
        return {"kind": "python", "target": f"{FOLDER / 'tank.py'}:tank", "states": ["h"], "outputs": ["Q"], **declared}
    if form == "program":
        return {"kind": "program", "command": ["python", str(FOLDER / "tank_program.py")]}
    return {"kind": "fmu", "file": unit("Tank", scratch), "states": ["h"]}


def unit(name, scratch):
    """The path of an FMU, which pythonfmu builds the first time."""
    file, source = scratch / f"{name}Unit.fmu", FOLDER / f"{name.lower()}_unit.py"
    if not file.exists():
        subprocess.run([sys.executable, "-B", "-m", "pythonfmu", "build", "-f", source, "-d", scratch], check=True)
    return str(file)


def level(h, inflow, duration):
    """The level after a while, by SciPy."""
    return solve_ivp(lambda t, h: (inflow - 0.4 * np.sqrt(h)) / 4, (0, duration), [h], rtol=1e-11, atol=1e-12).y[0, -1]


def record(rows, seed=0):
    """Readings every 5 s of a tank whose inflow steps up, with an outlier of the level; and the truth."""
    inflow, levels = np.where(np.arange(rows) < rows // 3, 0.5, 0.6), [(0.5 / 0.4) ** 2]
    for value in inflow[:-1]:
        levels.append(level(levels[-1], value, 5.0))
    truth = pd.DataFrame({"time": 5.0 * np.arange(rows), "F": inflow, "h": levels, "Q": 0.4 * np.sqrt(levels)})
    readings, random = truth.copy(), np.random.default_rng(seed)
    for name, sigma in SIGMAS.items():
        readings[name] += sigma * random.standard_normal(rows)
    readings.loc[rows // 2, "h"] += 0.3
    return readings, truth
