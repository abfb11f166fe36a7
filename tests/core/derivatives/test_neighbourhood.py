"""Many paths simulated at once near a known one, against closed forms and against one path at a time."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import rddr
from rddr._contracts._simulator import Path
from rddr._derivatives import sensitivities_of
from rddr_optimizers._gauss_newton import GaussNewton
from rddr_optimizers._nelder_mead import NelderMead

ROWS, STEP = 4, 0.2


class Decay(rddr.SymbolicSimulator):
    """x = x0 / (1 + k x0 t), with the square behind an algebraic equation."""

    def __init__(self, screened=False):
        model = rddr.Equations()
        k, x, logarithm = model.input("k"), model.state("x", value=1), model.algebraic(0.0)
        model.zero(ca.exp(logarithm) - x)
        model.rate(x, -k * model.output("square", ca.exp(2 * logarithm)))
        super().__init__(model)
        self.asked = 0
        self.validity = ca.Function("validity", [ca.vertcat(x, logarithm), k], [1.5 - k]) if screened else None

    def validate(self, inputs, state):
        self.asked += 1
        if inputs[0] > 1.5:
            raise rddr.SimulationError("k is too large")


def squares(model, starts, tolerance, k=1.0):
    """For each (x0, k), near the path from (1, k): the output by row as simulated, as linearised, and if followed."""
    sensitivities, states, inputs = sensitivities_of(model, np.array([0]), np.array([2])), [np.r_[1.0, 0]], np.r_[k]
    linear, steps = [np.array(starts) - (1, k)], []
    for _ in range(ROWS - 1):
        steps.append(sensitivities.step(states[-1], inputs, STEP, 1e-9))
        states.append(steps[-1].state)
        linear.append(np.column_stack((linear[-1] @ steps[-1].jacobian.T, linear[-1][:, 1])))
    bounds, transitions = np.outer([-np.inf, np.inf], [1, 1]), np.array([each.jacobian for each in steps])
    states, durations = np.array(states), np.full(ROWS - 1, STEP)
    path = Path(states, np.full((ROWS, 1), k), bounds, durations, states[1:], transitions)
    points = np.array(linear) + np.column_stack((states[:, 0], path.inputs))[:, None]
    model.asked = 0
    with np.errstate(all="ignore"):
        values, followed = sensitivities.neighbourhood(path, np.array([0]))(points, np.full(len(starts), tolerance))
    return values[..., 0], states[:, :1] * (2 * points[..., 0] - states[:, :1]), followed


def test_paths_follow_the_equations_and_not_their_tangents():
    x0, k = starts = np.array([[1, 1.05, 0.95, 1.02], [1, 1, 1.05, 0.9]])
    exact = (x0 / (1 + k * x0 * STEP * np.arange(ROWS)[:, None])) ** 2
    values, tangents, followed = squares(Decay(), starts.T, 1e-4)
    assert followed.all()
    assert values == pytest.approx(exact, abs=5e-5)
    assert abs(tangents - exact).max() > 2e-3


@pytest.mark.parametrize("start", [(3, 1), (-1, 1)])
def test_a_path_that_is_too_far_or_has_no_solution_is_not_followed(start):
    assert squares(Decay(), [(1.01, 1), start], 1e-4)[2].tolist() == [True, False]


@pytest.mark.parametrize("screened", [False, True])
def test_a_path_that_the_simulator_refuses_is_not_followed(screened):
    model = Decay(screened)
    assert squares(model, [(1, 1.49), (1, 1.51)], 1e-4, k=1.48)[2].tolist() == [True, False]
    assert (model.asked == 1) == screened


@pytest.mark.parametrize(
    ("equation", "variables"),
    [
        ("der(h) = q - sqrt(h)", {"h": {"max": 1.25}}),
        ("der(h) = q - max(h, 4*h - 3.3)", {}),
        ("0.01*der(h) = q - h^3", {"q": {"max": 1.2}}),
    ],
    ids=["near a bound", "with a kink", "stiff"],
)
def test_a_window_gives_the_same_residuals_together_as_singly(equation, variables, monkeypatch):
    errors = []

    def compare(self, problem):
        draws = np.random.default_rng(0).normal(size=(35, len(problem.start)))
        points = draws / np.linalg.norm(draws, axis=1, keepdims=True)
        for point, found in list(zip(points, problem.nearby(problem.start)(points), strict=True))[::7]:
            alone = problem.evaluate(point)
            errors.extend(np.concatenate((found.residuals - alone.residuals, found.margins - alone.margins)))
        return GaussNewton().minimise(problem)

    monkeypatch.setattr(NelderMead, "minimise", compare)
    case = rddr.Case(
        model={"kind": "equations", "equations": [equation], "inputs": ["q"]},
        tags={"h": {"sigma": 0.02}, "q": {"sigma": 0.02}},
        variables=variables,
        reconcile={"estimator": "wls", "optimizer": "nelder-mead"},
    )
    readings = pd.DataFrame({"time": [0, 1, 2], "h": [1.05, 1.08, 1.1], "q": [1.1, 1.15, 1.2]})
    assert set(rddr.reconcile(case, readings).samples["status"]) == {"ok"}
    assert 0 < np.abs(errors).max() < 0.02
