"""do-mpc's moving-horizon estimator as an `rddr.Method`: the worked example of a method from another library.

The model is written in do-mpc's own way, and is that of case.toml. Only `step` and the arguments are rddr's.
"""

import warnings

import casadi
import do_mpc
import numpy as np

import rddr

# do-mpc 5.1 hands CasADi values to NumPy, which CasADi 3.8 remarks on in every run.
warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")


def two_tanks():
    model = do_mpc.model.Model("continuous")
    first, second = model.set_variable("_x", "h1"), model.set_variable("_x", "h2")
    inflow = model.set_variable("_u", "F")
    model.set_rhs("h1", (inflow - casadi.sqrt(first)) / 4, process_noise=True)
    model.set_rhs("h2", (casadi.sqrt(first) - casadi.sqrt(second)) / 4, process_noise=True)
    # In the order of the case's tags.
    model.set_meas("F_read", inflow, meas_noise=False)
    for name, value in {"h1_read": first, "h2_read": second, "Q_read": casadi.sqrt(second)}.items():
        model.set_meas(name, value)
    model.setup()
    return model


class Horizon(rddr.Method):
    """Least squares on a window, with a fixed weight on its first state."""

    def __init__(self, case, window=10, interval=2.0, arrival_sigma=0.03):
        self.estimator = do_mpc.estimator.MHE(two_tanks())
        settings = self.estimator.settings
        settings.n_horizon, settings.t_step, settings.meas_from_data = window, interval, True
        settings.supress_ipopt_output()
        sigmas = np.array([tag.sigma for tag in case.tags.values()])
        rates = np.array([case.variables[name].noise for name in ("h1", "h2")]) / interval
        self.estimator.set_default_objective(
            P_x=np.eye(2) / arrival_sigma**2, P_v=np.diag(sigmas[1:] ** -2), P_w=np.diag(rates**-2)
        )
        self.estimator.setup()
        self.inflow = None

    def step(self, time, readings, sigmas):
        if np.isnan(readings).any():
            raise rddr.SimulationError("do-mpc's default objective needs every reading")
        if self.inflow is None:
            self.inflow = readings[0]
            self.estimator.x0, self.estimator.u0 = readings[1:3], readings[:1]
            self.estimator.set_initial_guess()
        # rddr's inputs hold until the next row, and do-mpc's act on the interval before theirs.
        first, second = self.estimator.make_step(np.array([self.inflow, *readings[1:]])[:, None]).ravel()
        self.inflow = readings[0]
        if not self.estimator.solver_stats["success"]:
            raise rddr.SimulationError(f"IPOPT ended with {self.estimator.solver_stats['return_status']}")
        return [self.inflow, first, second, np.sqrt(second)]
