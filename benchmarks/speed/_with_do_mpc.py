"""do-mpc's moving-horizon estimator: its default least-squares objective, orthogonal collocation and IPOPT."""

from dataclasses import replace

import casadi as ca
import do_mpc
import numpy as np
from _problem import Dynamics, Step, TimedProblem

PACE = 0.3
"""An input's change from row to row, in sigmas of its tag."""
WARM_START = {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-6, "ipopt.tol": 1e-4}


def by_row(problem: TimedProblem, tuned: bool = False) -> Step:
    """As its getting-started guide sets it up; or `tuned`: fewer points, a warm and looser solver, smooth inputs."""
    plant, noisy = problem.model, problem.sigmas > 0
    if tuned and plant.input_sigmas.all():
        plant = _with_inputs_as_states(plant)
    states, algebraics, inputs, parameters = plant.start
    model = do_mpc.model.Model("continuous", "SX")
    x = [model.set_variable("_x", f"x{index}") for index in range(len(states))]
    z, u, p = (
        model.set_variable(f"_{name}", name, (len(start), 1)) if len(start) else ca.SX(0, 1)
        for name, start in zip("zup", plant.start[1:], strict=True)
    )
    rates, constraints, values = plant.function(ca.vertcat(*x), z, u, p)
    for index, noise in enumerate(plant.noises):
        model.set_rhs(f"x{index}", rates[index], process_noise=bool(noise))
    if len(algebraics):
        model.set_alg("constraints", constraints)
    for index, has_noise in enumerate(noisy.tolist()):
        model.set_meas(f"y{index}", values[index], meas_noise=has_noise)
    model.setup()

    estimator = do_mpc.estimator.MHE(model, ["p"] if len(parameters) else [])
    settings = estimator.settings
    settings.n_horizon, settings.t_step = plant.window, problem.interval
    settings.meas_from_data, settings.store_lagr_multiplier = True, False
    settings.supress_ipopt_output()
    if tuned:
        settings.collocation_deg = 1
        settings.nlpsol_opts |= WARM_START
    noises = plant.noises[plant.noises > 0] / problem.interval
    estimator.set_default_objective(
        P_x=np.diag(np.ones(len(states)) / plant.state_sigma**2),
        P_v=np.diag(problem.sigmas[noisy] ** -2),
        P_p=np.eye(len(parameters)) / plant.parameter_sigma**2 if len(parameters) else None,
        P_w=np.diag(noises**-2) if len(noises) else None,
    )
    if len(algebraics):
        estimator.scaling["_z", "z"] = np.maximum(np.abs(algebraics), 1e-2)
    estimator.setup()
    estimator.x0, estimator.z0, estimator.u0, estimator.p_est0 = states, algebraics, inputs, parameters
    estimator.set_initial_guess()
    before = problem.readings[0]

    def step(row):
        # Here an input acts on the interval before its row, so an exact one is given a row late.
        nonlocal before
        estimator.make_step(np.where(noisy, row, before)[:, None])
        before, estimates = row, row.copy()
        estimates[noisy] -= estimator.opt_x_num_unscaled["_v", -1].full().ravel()
        return estimates if estimator.solver_stats["success"] else np.full(len(row), np.nan)

    return step


def _with_inputs_as_states(plant: Dynamics) -> Dynamics:
    """The default objective leaves an input free in each row. As a random walk, it is averaged over the window."""
    (x, z, u, p), (states, algebraics, inputs, parameters) = plant.function.sx_in(), plant.start
    rates, constraints, values = plant.function(x, z, u, p)
    arguments, rates = [ca.vertcat(x, u), z, ca.SX(0, 1), p], ca.vertcat(rates, ca.SX.zeros(len(inputs)))
    return replace(
        plant,
        function=ca.Function("walking", arguments, [rates, constraints, values]),
        start=(np.append(states, inputs), algebraics, np.empty(0), parameters),
        state_sigma=np.append(np.full(len(states), plant.state_sigma), plant.input_sigmas),
        noises=np.append(plant.noises, PACE * plant.input_sigmas),
    )
