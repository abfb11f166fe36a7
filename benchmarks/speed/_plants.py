"""Simulated, seeded records: Gaussian noise, and 3 % of outliers of 3 to 6 sigma."""

import pickle
from dataclasses import dataclass
from itertools import cycle

import casadi as ca
import numpy as np
import pandas as pd
from _problem import FULL_WINDOW, BilinearEquations, Dynamics, TimedProblem
from scipy.linalg import null_space

import rddr
from rddr._case._setup import Setup
from rddr._case._start import initial_state, nominal_inputs
from rddr._derivatives import sensitivities_of
from rddr_benchmarks import _membrane_plant

OUTLIERS = 0.03


@dataclass(frozen=True)
class TimedPlant:
    problem: TimedProblem
    truth: np.ndarray

    def ter(self, estimates: np.ndarray) -> float:
        """The total error reduction from the first full window on. Where there is no estimate, the reading stands."""
        noisy = self.problem.sigmas > 0
        readings, truth, estimates = (
            each[FULL_WINDOW : len(estimates), noisy] / self.problem.sigmas[noisy]
            for each in (self.problem.readings, self.truth, estimates)
        )
        estimates = np.where(np.isnan(estimates), readings, estimates)
        return 1 - np.linalg.norm(estimates - truth) / np.linalg.norm(readings - truth)


def splitter(rows: int, seed: int = 0, stages: int = 22) -> TimedPlant:
    """The moves of the example `c3-splitter`, forwards and then backwards for as long as is asked."""
    feed = round(stages * 14 / 22)
    changes = {"model.stages": stages, "model.feed_stage": feed}
    changes |= {"tags.TI114.variable": f"T[{feed}]", "tags.TI122.variable": f"T[{stages}]"}
    setup, interval = Setup(rddr.load_case("c3-splitter", changes)), 0.25
    given = setup.to_model(pd.read_csv(setup.case.folder / "inputs.csv").reindex(columns=setup.tags).to_numpy())
    given = np.resize(np.vstack((given, given[::-1])), (rows, len(setup.tags)))
    truth = _followed(setup, given, interval)
    readings = _read(setup, truth, seed)
    inputs = nominal_inputs(setup, readings[0])
    state = setup.model.steady_state(inputs, initial_state(setup, inputs))
    return _plant(setup, truth, readings, interval, _dynamics(setup, state, inputs, 0.002, 1.0))


def debutaniser(rows: int, seed: int = 0) -> TimedPlant:
    """60 stages and 5 components. The flows step by 2 % each 40 rows, and the feed's butanes swing slowly."""
    feed = {"propane": 0.05, "isobutane": 0.15, "n-butane": 0.25, "isopentane": 0.2, "n-pentane": 0.35}
    model = {"kind": "column", "components": list(feed), "stages": 60, "feed_stage": 30, "pressure": "8 bar"}
    sigmas = {"F": 0.5, "D": 0.25, "B": 0.25} | {f"T[{stage}]": 0.2 for stage in (1, 12, 24, 36, 48, 60)}
    for stream, names in (("z", list(feed)), ("xD", list(feed)[:3]), ("xB", list(feed)[2:])):
        sigmas |= {f"{stream}[{name}]": 0.002 for name in names}
    tags = {name: {"variable": name, "sigma": sigma} for name, sigma in sigmas.items()}
    setup, row = Setup(rddr.Case(model=model | {"reflux_ratio": 2.5, "holdup": "1 kmol"}, tags=tags)), np.arange(rows)
    level, swing = 1 + 0.02 * ((row + 15) // 40 % 2), 0.005 * np.sin(row / 20)
    given = pd.DataFrame({"F": 100 * level, "D": 42 * level} | {f"z[{name}]": each for name, each in feed.items()})
    given[["z[isobutane]", "z[n-butane]"]] += np.outer(swing, [1, -1])
    truth = _followed(setup, given.drop(columns="z[n-pentane]").reindex(columns=setup.tags).to_numpy(), 1 / 12)
    return _plant(setup, truth, _read(setup, truth, seed), 1 / 12, None)


def heater(rows: int, seed: int = 0) -> TimedPlant:
    """The example `heater`: a new power each minute, the case's disturbance, and a gain of 0.68 in place of 0.75."""
    setup, random = Setup(rddr.load_case("heater")), np.random.default_rng([seed, 1])
    powers = np.repeat(random.uniform(0, 100, rows // 60 + 1), 60)[:rows]
    start = nominal_inputs(setup, np.array([powers[0], np.nan]))
    cold = initial_state(setup, start)
    model = _dynamics(setup, cold, start, 0.3, 0.03)
    names, state, truth = [setup.variables[place].name for place in _input_places(setup)], cold, []
    for power in powers:
        inputs = np.array([{"Q": power, "K": 0.68}.get(name, value) for name, value in zip(names, start, strict=True)])
        truth.append(model.function(state, [], power, 0.68)[2].full().ravel())
        state = setup.model.step(state, inputs, 1.0) + model.noises * random.normal(size=len(state))
    return _plant(setup, truth, _read(setup, np.array(truth), seed), 1.0, model)


def steam_network(rows: int, seed: int = 0) -> TimedPlant:
    """The example's 28 flows and 11 linear balances. Its sigmas are 2.5 % of the published flows."""
    setup = Setup(rddr.load_case("steam-network"))
    streams = [setup.case.model["streams"][tag] for tag in setup.tags]
    nodes = sorted({node for ends in streams for node in ends} - {""})
    matrix = np.array([[(ends[1] == node) - (ends[0] == node) for ends in streams] for node in nodes], float)
    closed = null_space(matrix)
    truth = np.tile(closed @ closed.T @ _sigmas(setup) / 0.025, (rows, 1))
    none = np.empty(0, int)
    model = BilinearEquations(matrix, np.empty((len(nodes), 0)), none, none, np.zeros(len(nodes)), np.empty(0))
    return _plant(setup, truth, _read(setup, truth, seed), 1.0, model)


def steam_weeks(rows: int) -> tuple[pd.DataFrame, list[tuple[str, str, slice]]]:
    """The steam network at one minute, with a daily swing and a lasting fault each week; and those faults."""
    plant, random = steam_network(rows), np.random.default_rng(1)
    case, sigmas = pickle.loads(plant.problem.case)[0], plant.problem.sigmas
    swing = 0.1 * np.sin(np.arange(rows) * 2 * np.pi / 1440)[:, None]
    readings, planted = plant.problem.readings + swing * plant.truth, []
    checked = [list(case.tags).index(tag) for tag in ("S3", "S6", "S12", "S13", "S14")]
    for first, kind in zip(range(500, rows - 600, 7 * 1440), cycle(("bias", "drift", "frozen"))):
        column, span = random.choice(checked), slice(first, first + random.integers(30, 600))
        if kind == "frozen":
            readings[span, column] = readings[first - 1, column]
        else:
            readings[span, column] += sigmas[column] * np.linspace(8 * (kind == "bias"), 8, span.stop - first)
        planted.append((list(case.tags)[column], kind, span))
    times = pd.date_range("2025-01-01", periods=rows, freq="min", name="time")
    return pd.DataFrame(readings, times, list(case.tags)), planted


def membrane(rows: int, seed: int = 0) -> TimedPlant:
    """The membrane unit's 41 readings and 16 balances, 12 of them bilinear. The permeate's flow is not measured."""
    setup = Setup(_membrane_plant.mass_balance_case())
    truth = _membrane_plant.moving(rows, seed)[setup.tags].to_numpy()
    n, first, (F, R, P) = len(_membrane_plant.COMPONENTS), len(_membrane_plant.FLOWS), (0, 1, len(setup.tags))
    matrix, products = np.zeros((n + 4, P + 1)), np.zeros((n + 4, 3 * n))
    products[:n] = np.kron([1, -1, -1], np.eye(n))  # F yF - R yR - P yP = 0
    matrix[n, R], matrix[n, R + 1 : first] = 1, -1  # R is the sum of the trains
    matrix[n + 1 :, first:P] = np.kron(np.eye(3), np.ones(n))  # Each stream's fractions add up to 1
    readings, totals = _read(setup, truth, seed), np.append(np.zeros(n + 1), np.ones(3))
    start = readings[:1, F] - readings[:1, R]
    model = BilinearEquations(matrix, products, np.repeat([F, R, P], n), np.arange(first, P), totals, start)
    return _plant(setup, truth, readings, 1.0, model)


def _followed(setup: Setup, given: np.ndarray, interval: float) -> np.ndarray:
    """The true value of each tag, from a steady start. `given` has those of the inputs' tags, and NaN elsewhere."""
    column, places = sensitivities_of(setup.model, np.empty(0, np.intp), setup.measured), _input_places(setup)
    inputs = nominal_inputs(setup, given[0])
    state, truth = column.steady(inputs).state, []
    for row in given:
        for place, value in zip(setup.measured[np.isfinite(row)], row[np.isfinite(row)], strict=True):
            inputs[places.index(place)] = value
        truth.append(column.observe(state, inputs).values)
        state = column.step(state, inputs, interval, 1e-7).state
    return np.array(truth)


def _plant(
    setup: Setup, truth, readings: np.ndarray, interval: float, model: Dynamics | BilinearEquations | None
) -> TimedPlant:
    case = pickle.dumps((setup.case, setup.factors, setup.offsets))
    return TimedPlant(TimedProblem(readings, _sigmas(setup), interval, model, case), np.array(truth))


def _sigmas(setup: Setup) -> np.ndarray:
    return setup.differences_to_model(setup.sigmas(np.ones(len(setup.tags))))


def _read(setup: Setup, truth: np.ndarray, seed: int) -> np.ndarray:
    # A stream for each draw, so that a short record is the start of a longer one.
    size, sign, chance, noise = np.random.default_rng(seed).spawn(4)
    gross = size.uniform(3, 6, truth.shape) * sign.choice([-1, 1], truth.shape)
    errors = np.where(chance.random(truth.shape) < OUTLIERS, gross, noise.normal(size=truth.shape))
    return truth + errors * _sigmas(setup)


def _input_places(setup: Setup) -> list[int]:
    return setup.model.places("input", "parameter").tolist()


def _dynamics(setup: Setup, state: np.ndarray, inputs: np.ndarray, *arrival_sigmas: float) -> Dynamics:
    """rddr's own equations, with the fixed parameters as numbers and only the tags as outputs."""
    places, states = _input_places(setup), setup.model.places("state").tolist()
    moving = [index for index, place in enumerate(places) if setup.variables[place].role == "input"]
    estimated = [places.index(place) for place in setup.estimated]
    x, z, _ = setup.model._function.sx_in()
    u, p, given = ca.SX.sym("u", len(moving)), ca.SX.sym("p", len(estimated)), ca.SX(inputs)
    given[moving + estimated] = ca.vertcat(u, p)
    rates, constraints, variables = setup.model._function(x, z, given)
    function = ca.Function("plant", [x, z, u, p], ca.cse([rates, constraints, variables[setup.measured.tolist()]]))
    noises = np.array([getattr(setup.beliefs.get(place), "noise", None) or 0.0 for place in states])
    start = state[: len(states)], state[len(states) :], inputs[moving], inputs[estimated]
    own_tags = [setup.measured.tolist().index(places[index]) for index in moving]
    return Dynamics(function, start, *arrival_sigmas, noises, _sigmas(setup)[own_tags], setup.settings.window)
