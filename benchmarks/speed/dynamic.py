"""A window of the 22-stage splitter, beside do-mpc's moving-horizon estimator on the same equations.

    python -m venv .venv-peers && .venv-peers/bin/pip install . do-mpc
    .venv-peers/bin/python benchmarks/speed/dynamic.py

The record is simulated: the example's plant, with fresh noise and 3 % of outliers. Times are of the processor.
"""

import argparse
import resource
import time
import warnings

import casadi as ca
import numpy as np
import pandas as pd

import rddr
from rddr._setup import Setup
from rddr._start import initial_state, nominal_inputs

WINDOW, INTERVAL = 10, 0.25


def record(setup, rows):
    """The truth, and readings of it, in the tags' units."""
    free = [
        i for i, place in enumerate(setup.model.places("input", "parameter")) if setup.variables[place].role == "input"
    ]
    plant = setup.model.sensitivities(np.array(free), setup.measured)
    given = pd.read_csv(setup.case.folder / "inputs.csv").reindex(columns=setup.tags)[:rows]
    state, truth = None, []
    for row in setup.to_model(given.to_numpy()):
        inputs = nominal_inputs(setup, row)
        state = plant.steady(inputs).state if state is None else state
        truth.append(plant.observe(state, inputs).values)
        state = plant.step(state, inputs, INTERVAL, 1e-7).state
    truth, random = setup.to_tags(np.array(truth)), np.random.default_rng(0)
    gross = random.uniform(3, 6, truth.shape) * random.choice([-1, 1], truth.shape)
    errors = np.where(random.random(truth.shape) < 0.03, gross, random.normal(size=truth.shape))
    return truth, truth + errors * setup.sigmas(truth)


def with_rddr(setup, readings):
    online = rddr.Reconciler(setup.case)

    def step(index, row):
        return list(online.step(index * INTERVAL, dict(zip(setup.tags, row, strict=True))).reconciled.values())

    return step


def with_do_mpc(setup, readings):
    """Least squares with do-mpc's default objective, collocation and IPOPT, as its documentation sets them up."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc

    column = setup.model
    nominal = nominal_inputs(setup, setup.to_model(readings[0]))
    start, n = column.steady_state(nominal, initial_state(setup, nominal)), len(column.places("state"))
    free = [i for i, place in enumerate(column.places("input", "parameter")) if setup.variables[place].role == "input"]
    model = do_mpc.model.Model("continuous", "SX")
    x, z = model.set_variable("_x", "x", (n, 1)), model.set_variable("_z", "z", (len(start) - n, 1))
    inputs = ca.SX(nominal)
    inputs[free] = model.set_variable("_u", "u", (len(free), 1))
    rates, constraints, variables = column._function(x, z, inputs)
    model.set_rhs("x", rates)
    model.set_alg("equilibrium", constraints)
    model.set_meas("y", variables[setup.measured.tolist()], meas_noise=True)
    model.setup()

    estimator = do_mpc.estimator.MHE(model)
    estimator.settings.n_horizon, estimator.settings.t_step = WINDOW, INTERVAL
    estimator.settings.meas_from_data, estimator.settings.store_lagr_multiplier = True, False
    estimator.settings.supress_ipopt_output()
    sigmas = setup.sigmas(readings[0]) * setup.factors
    estimator.set_default_objective(np.eye(n) / 0.002**2, np.diag(sigmas**-2))
    estimator.scaling["_z", "z"] = np.maximum(np.abs(start[n:]), 1e-2)
    estimator.setup()
    estimator.x0, estimator.z0, estimator.u0 = start[:n], start[n:], nominal[free]
    estimator.set_initial_guess()

    def step(index, row):
        estimator.make_step(setup.to_model(row)[:, None])
        if not estimator.solver_stats["success"]:
            return np.full(len(row), np.nan)
        return setup.to_tags(setup.to_model(row) - estimator.opt_x_num_unscaled["_v", -1].full().ravel())

    return step


def measure(name, build, setup, truth, readings):
    step, seconds, estimates = build(setup, readings), [], []
    for index, row in enumerate(readings):
        began = time.process_time()
        estimates.append(step(index, row))
        seconds.append(time.process_time() - began)
    sigmas, seconds = setup.sigmas(truth), np.array(seconds[WINDOW:])
    ter = 1 - np.linalg.norm((estimates - truth) / sigmas) / np.linalg.norm((readings - truth) / sigmas)
    median, slow = np.percentile(seconds, [50, 99])
    print(f"{name:8} median {1e3 * median:7.2f} ms   99th percentile {1e3 * slow:7.2f} ms   TER {ter:.3f}")
    return median


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=300)
    setup = Setup(rddr.load_case("c3-splitter", {"reconcile.window": WINDOW}))
    truth, readings = record(setup, parser.parse_args().rows)
    ours = measure("rddr", with_rddr, setup, truth, readings)
    print(f"rddr     peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    theirs = measure("do-mpc", with_do_mpc, setup, truth, readings)
    print(f"rddr is {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
