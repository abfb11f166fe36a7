"""A simulated CO2 membrane unit, in place of the confidential data of de Menezes et al. (2020).

The paper gives the structure, the interval and the kinds of fault. Every number here is our own assumption.

    python -m rddr_benchmarks._membrane_plant FILE      writes the record of the example `membrane`
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import newton
from scipy.signal import lfilter

from rddr import Case, Result, load_case
from rddr._base._files import write_text
from rddr._case._setup import build_model
from rddr._contracts._model import Array
from rddr._tools.simulate._faults import Corruption, Fault, corrupt
from rddr_benchmarks._scores import ter

COMPONENTS = ("C1", "C2", "C3", "C6", "C7", "C8", "CO2", "iC4", "iC5", "N2", "nC4", "nC5")
FEED = np.array([0.62, 0.08, 0.05, 0.0015, 0.0007, 0.0003, 0.21, 0.008, 0.003, 0.007, 0.015, 0.0045])
SELECTIVITIES = np.array([1, 0.4, 0.15, 0.03, 0.03, 0.03, 20, 0.06, 0.04, 1, 0.06, 0.04])
"""Over methane."""
NOMINAL_FEED = 200.0
AREA = 0.214506357
"""Dimensionless. It gives a stage cut of 0.35 at the nominal feed."""
TRAINS = {"R_A": 0.34, "R_B": 0.33, "R_C": 0.33}
CONDITIONS = {"T_F": 60.0, "T_R": 50.0, "p_F": 50.0, "p_R": 49.0, "p_P": 4.0}
FLOWS = ["F", "R", *TRAINS]
FRACTIONS = [f"y{stream}_{component}" for stream in "FRP" for component in COMPONENTS]
BIASES = {"F": 5, "yF_N2": 8, "yP_C8": 8, "yR_N2": -8, "R": -5}
"""The five instruments that the paper found biased, with our sizes in sigmas."""
SPIKES = {"outliers": 0.001, "outlier_size": (10, 30)}

EXAMPLE_ROWS = 1152
EXAMPLE_DIP = slice(640, 740)


def mass_balance_case(**reconcile: Any) -> Case:
    """The paper's problem: the example without its temperatures and pressures, and with these `[reconcile]` keys."""
    example = load_case("membrane")
    model = {key: example.model[key] for key in ("kind", "components", "trains")}
    return Case(model=model, tags={tag: example.tags[tag] for tag in FLOWS + FRACTIONS}, reconcile=reconcile)


def nominal(rows: int = 1) -> pd.DataFrame:
    """The true values of a unit that never moves."""
    state = _states(np.array([NOMINAL_FEED]), FEED[None])
    return pd.DataFrame(np.repeat(state.to_numpy(), rows, axis=0), _times(rows), state.columns)


def moving(rows: int, seed: int, dip: slice = slice(2000, 2300)) -> pd.DataFrame:
    """The true values of a unit whose feed wanders in flow and in CO2, and is a fifth lower over the `dip`."""
    flow, carbon_dioxide = np.random.default_rng([seed, 0]).spawn(2)
    F = NOMINAL_FEED * (1 + _autoregressive(flow, rows, 0.98, 0.05))
    F[dip] *= 0.8
    place = COMPONENTS.index("CO2")
    share = FEED[place] + _autoregressive(carbon_dioxide, rows, 0.995, 0.005)
    yF = FEED * ((1 - share) / (1 - FEED[place]))[:, None]
    yF[:, place] = share
    return _states(F, yF).set_index(_times(rows))


def read(
    truth: pd.DataFrame, seed: int, faults: Sequence[Fault] = (), spikes: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What the example's instruments read, and what was done to each reading. Only the analysers have spikes."""
    sigmas = {name: tag.sigma for name, tag in load_case("membrane").tags.items()}
    spread, parts = pd.DataFrame(sigmas, truth.index), []
    for number, tags in enumerate(([tag for tag in sigmas if tag not in FRACTIONS], FRACTIONS), 1):
        keys = {"faults": [each for each in faults if each.tag in tags]} | (SPIKES if spikes and number == 2 else {})
        parts.append(corrupt(truth[tags], spread[tags], Corruption.parse(keys), [seed, number]))
    readings, labels = (pd.concat(each, axis=1)[list(sigmas)] for each in zip(*parts, strict=True))
    return readings, labels


def total_error_reduction(result: Result, truth: pd.DataFrame) -> float:
    """Of the flows and the fractions, in the instruments' true sigmas."""
    tags, stated = FLOWS + FRACTIONS, load_case("membrane").tags
    readings, estimates, true = (each[tags].to_numpy() for each in (result.readings, result.reconciled, truth))
    return float(ter(readings, estimates, true, np.array([stated[tag].sigma for tag in tags])))


def bias(tag: str, first: int, last: int, size: float | None = None) -> Fault:
    """A bias over these rows, counted from 1. By default it has its size in `BIASES`."""
    return Fault(kind="bias", tag=tag, first=first, last=last, size=size or BIASES[tag])


def burst(first: int) -> list[Fault]:
    """Six bad analyses of the retentate."""
    return [bias("yR_CO2", first, first + 5, 20), bias("yR_C1", first, first + 5, -15)]


def outage(stream: str, kind: Any, first: int) -> list[Fault]:
    """A chromatograph that is "frozen", or leaves a "gap", for three hours."""
    return [Fault(kind=kind, tag=f"y{stream}_{each}", first=first, last=first + 35) for each in COMPONENTS]


def example() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The truth, the readings and their labels of the example, in which the faults come one after another."""
    spans = {"F": (61, 160), "yF_N2": (231, 330), "yP_C8": (421, 520), "yR_N2": (781, 880), "R": (1021, EXAMPLE_ROWS)}
    faults = [bias(tag, *span) for tag, span in spans.items()]
    faults += [*burst(371), *outage("F", "frozen", 561), *outage("P", "gap", 931)]
    faults.append(Fault(kind="frozen", tag="R", first=631, last=654))
    truth = moving(EXAMPLE_ROWS, 1, EXAMPLE_DIP)
    readings, labels = read(truth, 1, faults, spikes=True)
    return truth, readings.round({"yF_C2": 3}), labels


def dirty_export(readings: pd.DataFrame, seed: int) -> str:
    """A historian's CSV: five digits, error text in 1 cell of 200, and a few rows repeated or out of order."""
    random = np.random.default_rng([seed, 3])
    cells = readings.map(lambda value: "" if np.isnan(value) else f"{value:.5g}").to_numpy(copy=True)
    spoilt = random.random(cells.shape) < 0.005
    cells[spoilt] = random.choice(["Bad Input", "I/O Timeout", "Comm Fail"], spoilt.sum())
    lines = [",".join((f"{time:%Y-%m-%d %H:%M}", *row)) for time, row in zip(readings.index, cells, strict=True)]
    places = random.choice(len(lines) - 1, 6, replace=False)
    for place in places[:3]:
        lines[place], lines[place + 1] = lines[place + 1], lines[place]
    for place in places[3:]:
        lines.insert(place, lines[place])
    return "\n".join((",".join(("time", *readings.columns)), *lines, ""))


def _times(rows: int) -> pd.DatetimeIndex:
    return pd.date_range("2025-03-03", periods=rows, freq="5min", name="time")


def _autoregressive(random: np.random.Generator, rows: int, coefficient: float, sigma: float) -> Array:
    shocks = sigma * random.standard_normal(rows)
    shocks[1:] *= np.sqrt(1 - coefficient**2)
    return lfilter([1], [1, -coefficient], shocks)


def _cross_flow(yF: Array, areas: Array) -> Array:
    """What stays on the retentate side, for each mole of feed. Each row is one operating point."""
    alpha, gamma = SELECTIVITIES, CONDITIONS["p_P"] / CONDITIONS["p_F"]

    def slopes(_: float, flat: Array) -> Array:
        n = flat.reshape(yF.shape)
        drive = alpha * n / n.sum(axis=1, keepdims=True)
        # The flux s makes the permeate's fractions add up to 1. Their sum is convex, so Newton's method rises to it.
        s = np.zeros((len(n), 1))
        for _ in range(50):
            y = drive / (s + gamma * alpha)
            excess = y.sum(axis=1, keepdims=True) - 1
            if excess.max() < 1e-13:
                break
            s += excess / (y / (s + gamma * alpha)).sum(axis=1, keepdims=True)
        return (-areas[:, None] * s * y).ravel()

    return solve_ivp(slopes, (0, 1), yF.ravel(), "DOP853", rtol=1e-9, atol=1e-12).y[:, -1].reshape(yF.shape)


def _states(F: Array, yF: Array) -> pd.DataFrame:
    """T_P is held at its nominal value, and T_R follows from the energy balance."""
    F, yF = np.append(NOMINAL_FEED, F), np.vstack((FEED, yF))
    n = _cross_flow(yF, AREA * NOMINAL_FEED / F)
    kept = n.sum(axis=1, keepdims=True)
    R = F * kept[:, 0]
    truth = pd.DataFrame(np.hstack((yF, n / kept, (yF - n) / (1 - kept))), columns=FRACTIONS)
    truth = truth.assign(F=F, R=R, P=F - R, **{name: share * R for name, share in TRAINS.items()}, **CONDITIONS)
    model: Any = build_model(load_case("membrane"))
    energy = model.labels.index("the energy balance")
    names = [each.name.replace("[", "_").removesuffix("]") for each in model.variables]

    def imbalance(values: Array, name: str) -> Array:
        point = truth.assign(**{name: values}, pressure_loss=1.0)[names]
        return model.function(point.to_numpy().T).full()[energy]

    start = np.full(len(F), CONDITIONS["T_R"])
    truth["T_P"] = newton(imbalance, start, args=("T_P",))[0]
    truth["T_R"] = newton(imbalance, start, args=("T_R",))
    return truth[1:]


if __name__ == "__main__":
    write_text(Path(sys.argv[1]), dirty_export(example()[1], 1))
