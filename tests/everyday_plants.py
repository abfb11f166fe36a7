"""Simulated plants whose records have the imperfections of real ones. They share no code with the product."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import rddr


class Plant(NamedTuple):
    rates: dict
    outputs: dict
    parameters: dict
    inputs: dict
    """The usual value of each, and the size of a move."""
    states: dict
    sigmas: dict
    leak: str
    """What a leak takes from the first state's rate."""
    term: str
    """What the model lacks in the last state's rate."""


PLANTS = {
    "heated tank": Plant(
        rates={"h": "(F - out)/A", "T": "(F*(Tin - T) + U*(Ts - T))/(A*h)"},
        outputs={"out": "k*h**0.5"},
        parameters={"A": 30.0, "k": 4.0, "U": 3.0},
        inputs={"F": (8, 1), "Tin": (20, 4), "Ts": (130, 6)},
        states={"h": 4.0, "T": 50.0},
        sigmas={"F": 0.08, "Tin": 0.3, "Ts": 0.5, "h": 0.04, "out": 0.1, "T": 0.2},
        leak="0.02",
        term="-0.0012*(T - 40)**2",
    ),
    "gas header": Plant(
        rates={"p1": "(supply - link)/V1", "p2": "(link - draw - vent)/V2"},
        outputs={"link": "c*(p1**2 - p2**2)**0.5", "vent": "r*p2"},
        parameters={"V1": 20.0, "V2": 35.0, "c": 5.0, "r": 2.0},
        inputs={"supply": (30, 2), "draw": (14, 2)},
        states={"p1": 10.0, "p2": 8.0},
        sigmas={"supply": 0.3, "draw": 0.2, "link": 0.4, "vent": 0.2, "p1": 0.05, "p2": 0.05},
        leak="0.1",
        term="-0.02*(p2 - 6.5)**2",
    ),
    "blender": Plant(
        rates={"M": "a + b - out", "x": "(a*(xa - x) + b*(0.1 - x))/M"},
        outputs={"out": "k*M"},
        parameters={"k": 0.05},
        inputs={"a": (6, 1.5), "b": (4, 1.0), "xa": (0.8, 0.05)},
        states={"M": 200.0, "x": 0.52},
        sigmas={"a": 0.05, "b": 0.05, "xa": 0.004, "M": 1.0, "out": 0.1, "x": 0.003},
        leak="0.6",
        term="-0.004*x**2",
    ),
}


def case(name, **tables):
    plant = PLANTS[name]
    equations = [f"der({k}) = {v}" for k, v in plant.rates.items()] + [f"{k} = {v}" for k, v in plant.outputs.items()]
    model = {"kind": "equations", "inputs": list(plant.inputs), "equations": [e.replace("**", "^") for e in equations]}
    model |= {"parameters": plant.parameters, "guesses": plant.states}
    return rddr.Case(model=model, tags={tag: {"sigma": sigma} for tag, sigma in plant.sigmas.items()}, **tables)


def meter_errors(random, rows, count, memory=0.85, offset=0.9, outliers=0.01):
    """In sigmas. Each meter has its own memory and its own constant share, up to these; the parts add up to 1."""
    memories, shares = random.uniform(0, memory, count), random.uniform(offset / 3, offset, count)
    noise = [lfilter([np.sqrt(1 - m**2)], [1, -m], random.normal(size=rows + 50))[50:] for m in memories]
    errors = shares * random.normal(size=count).clip(-2, 2) + np.sqrt(1 - shares**2) * np.transpose(noise)
    spikes = random.choice([-1, 1], errors.shape) * random.uniform(5, 12, errors.shape)
    return errors + (random.random(errors.shape) < outliers) * spikes


def course(random, rows, usual, move):
    """A slow swing, a step and a ramp."""
    time, (step, ramp) = np.arange(rows), random.integers(30, rows - 30, 2)
    swing = 0.2 * np.sin(time / random.uniform(15, 40) + random.uniform(0, 6))
    sizes = random.choice([-1, 1], 2) * random.uniform(0.3, 0.7, 2)
    return usual + move * (swing + sizes[0] * (time >= step) + sizes[1] * np.clip((time - ramp) / 20, 0, 1))


def record(name, seed, rows=300, mismatch=0.02, changing=None, leak=None, dead_time=0, term=False, **meters):
    """The readings and the truth. `changing` maps a parameter to its factor by row; `leak` is the row of its start."""
    plant, random = PLANTS[name], np.random.default_rng(seed)
    true = {key: value * (1 + mismatch * random.choice([-1, 1])) for key, value in plant.parameters.items()}
    paths = {key: course(random, rows, *usual) for key, usual in plant.inputs.items()}
    formulas = plant.outputs | plant.rates | {"leak": plant.leak, "term": plant.term}
    code = {key: compile(text, key, "eval") for key, text in formulas.items()}

    def variables(state, row, late):
        now = true | {key: true[key] * factors[row] for key, factors in (changing or {}).items()}
        now |= {key: path[max(row - late, 0)] for key, path in paths.items()} | dict(
            zip(plant.rates, state, strict=True)
        )
        return now | {key: eval(code[key], {}, now) for key in plant.outputs}

    def rates(state, row):
        now = variables(state, row, dead_time)
        found = np.array([eval(code[key], {}, now) for key in plant.rates])
        found[0] -= eval(code["leak"], {}, now) * (leak is not None and row >= leak)
        found[-1] += eval(code["term"], {}, now) * term
        return found

    state, truth = np.array(list(plant.states.values())), []
    for row in range(-200, rows):
        truth.append([variables(state, max(row, 0), 0)[tag] for tag in plant.sigmas])
        for _ in range(2):  # Two steps of the midpoint rule.
            state = state + rates(state + rates(state, max(row, 0)) / 4, max(row, 0)) / 2
    truth = pd.DataFrame(truth[200:], pd.Index(np.arange(rows, dtype=float), name="time"), list(plant.sigmas))
    return truth + meter_errors(random, rows, len(plant.sigmas), **meters) * list(plant.sigmas.values()), truth


class Score(NamedTuple):
    ter: float
    coverage: float
    width: float
    """Of the bands, over what the errors need."""
    blamed: set


def score(result, readings, truth, sigmas):
    sigmas, bands = pd.Series(sigmas)[truth.columns].to_numpy(), result.sigma[truth.columns].to_numpy()
    errors = result.reconciled[truth.columns].to_numpy() - truth.to_numpy()
    left, raw = np.linalg.norm(errors / sigmas), np.linalg.norm((readings - truth).to_numpy() / sigmas)
    found = result.summary["findings"]
    blamed = {tag for tag in found if any(each["kind"] != "outlier" for each in found[tag])}
    return Score(1 - left / raw, np.mean(np.abs(errors) <= 1.96 * bands), np.linalg.norm(bands / sigmas) / left, blamed)
