"""The interior-point method IPOPT, through CasADi."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from rddr import Problem
from rddr.plugin import Array
from rddr_optimizers._frame import Frame, View
from rddr_optimizers._local import LibraryRun, LocalMethod

ITERATIONS_PER_CHECK = 60
"""Iterations before the progress is checked: on a noisy model IPOPT's own test may never be met."""


class InteriorPoint(LocalMethod):
    """A barrier method (IPOPT), with the bounds as constraints and the Gauss-Newton curvature."""

    def descend(self, frame: Frame) -> LibraryRun:
        problem, size, count = frame.search.problem, frame.size, frame.count
        raised: list[BaseException] = []

        def function(read: Callable[..., Any], shape: tuple[int, int], derivatives: bool, more: int = 0) -> _Callback:
            def evaluate(argument: Array) -> Any:
                try:
                    view = None if raised else frame.view(argument[:size], derivatives)
                    return read(view, argument) if view else None
                except BaseException as error:  # CasADi would print it and carry on.
                    raised.append(error)
                    return None

            return _Callback(evaluate, size + more, shape)

        # CasADi does not keep its callbacks alive: this list does.
        functions = [
            function(lambda view, _: view.objective, (1, 1), problem.exact),
            function(lambda view, _: view.margins, (count, 1), problem.exact),
            function(lambda view, _: view.gradient, (size, 1), True),
            function(lambda view, _: view.margin_jacobian, (count, size), True),
            function(_Curvature(problem, size), (size, size), True, more=1 + count),
        ]
        solver = _solver(functions, self.tolerance, min(ITERATIONS_PER_CHECK, self.iterations_left(frame.search)))
        position = solver(x0=np.zeros(size), lbg=0, ubg=np.inf)["x"].full().ravel()
        statistics = solver.stats()
        frame.search.iterations += min(
            max(len(statistics.get("iterations", {}).get("obj", ())) - 1, 0), ITERATIONS_PER_CHECK
        )
        if raised:
            raise raised[0]
        return LibraryRun(position, statistics["success"])


class _Curvature:
    """The Hessian of the Lagrangian: Gauss-Newton's for the objective, and a secant estimate for the margins."""

    def __init__(self, problem: Problem, size: int) -> None:
        self._problem, self._size = problem, size
        self._of_margins = np.zeros((size, size))
        self._last: tuple[Array, Array] | None = None

    def __call__(self, view: View, argument: Array) -> Array:
        position, share, multipliers = np.split(argument, [self._size, self._size + 1])
        self._learn(position, view.margin_jacobian, multipliers)
        # The loss's own curvature converges faster than its weight, but can be negative or 0.
        step, weights = 1e-6 * (1 + np.abs(view.residuals)), self._problem.weights(view.residuals)
        above, below = (self._problem.weights(at) * at for at in (view.residuals + step, view.residuals - step))
        bend = np.clip((above - below) / (2 * step), weights / 5, 2 * weights)
        return share * (view.jacobian.T @ (bend[:, None] * view.jacobian)) + self._of_margins

    def _learn(self, position: Array, slopes: Array, multipliers: Array) -> None:
        """Powell's symmetric update, from steps that are long enough to stand out from the model's noise."""
        if self._last:
            step = position - self._last[0]
            length = float(np.linalg.norm(step))
            if length < (1e-5 if self._problem.exact else 1e-2):
                return
            direction, seen = step / length, multipliers @ (slopes - self._last[1]) / length
            # What was learnt under larger multipliers no longer holds.
            expected = float(direction @ self._of_margins @ direction)
            self._of_margins *= min(1.0, abs(float(direction @ seen)) / (abs(expected) + 1e-100))
            error = seen - self._of_margins @ direction
            half = np.outer(error - direction * (error @ direction) / 2, direction)
            self._of_margins += half + half.T
        self._last = position, slopes


def _solver(functions: list["_Callback"], tolerance: float, iterations: int) -> Any:
    x, p = casadi.MX.sym("x", functions[0].size1_in(0)), casadi.MX.sym("p", 0)
    objective, margins, gradient, margin_jacobian = (function(x) for function in functions[:4])
    share, multipliers = casadi.MX.sym("share"), casadi.MX.sym("multipliers", margins.shape[0])
    curvature = functions[4](casadi.vertcat(x, share, multipliers))
    options = {
        "grad_f": casadi.Function("grad_f", [x, p], [objective, gradient]),
        "jac_g": casadi.Function("jac_g", [x, p], [margins, margin_jacobian]),
        "hess_lag": casadi.Function("hess_lag", [x, p, share, multipliers], [casadi.triu(curvature)]),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {
            "print_level": 0,
            "sb": "yes",
            "option_file_name": "",
            "max_iter": iterations,
            "tol": tolerance**0.5 / 10,
            "compl_inf_tol": tolerance / 10,
            "constr_viol_tol": 1e-7,
            # The variables are in sigmas. A larger barrier drives the search far from the start, to escape the bounds.
            "mu_init": 1e-3,
            "nlp_scaling_method": "none",
            "acceptable_iter": 4,
            "acceptable_tol": 0.05,
            "acceptable_compl_inf_tol": 100 * tolerance,
            "acceptable_obj_change_tol": tolerance,
        },
    }
    return casadi.nlpsol("interior_point", "ipopt", {"x": x, "p": p, "f": objective, "g": margins}, options)


class _Callback(casadi.Callback):
    """A Python function of one vector. It gives NaN for None, which makes IPOPT shorten its step."""

    def __init__(self, evaluate: Callable[[Array], Any], size: int, shape: tuple[int, int]) -> None:
        super().__init__()
        self._evaluate, self._size, self._shape = evaluate, size, shape
        self.construct("function", {})

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._size)

    def get_sparsity_out(self, index: int) -> Any:
        return casadi.Sparsity.dense(*self._shape)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        if self._shape[0] and results[0] is not None:
            value = self._evaluate(np.frombuffer(arguments[0]).copy())
            np.frombuffer(results[0])[:] = np.nan if value is None else np.ravel(value, order="F")
        return 0
