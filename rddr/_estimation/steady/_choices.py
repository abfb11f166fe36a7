"""What a case's settings mean for the steady engine."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from rddr._base._errors import InputError
from rddr._contracts._balances import Balances
from rddr._contracts._model import Indices
from rddr._contracts._simulator import Simulator
from rddr._estimation.steady._loss import Loss
from rddr._estimation.steady._observations import Observations
from rddr._estimation.steady.gross_errors._limits import Limits
from rddr._estimation.steady.gross_errors.detectors import FIND_LEAKS, NEED_DENSE
from rddr._estimation.steady.gross_errors.detectors._rules import Rules
from rddr._estimation.steady.redundancy._projection import NO_LEAKS
from rddr._estimation.steady.solvers._fitting import Fitter
from rddr._estimation.steady.solvers._linear import LinearFitter
from rddr._estimation.steady.solvers._sequential import Sequential
from rddr._estimation.steady.solvers._solver import Solver
from rddr._losses import make_estimator

if TYPE_CHECKING:
    from rddr._case._setup import Setup
    from rddr._estimation.steady.solvers._simultaneous import Simultaneous

MAX_DENSE_TAGS = 2000


def choose_solver(setup: Setup, observations: Observations) -> Solver:
    if isinstance(setup.model, Simulator):
        return Sequential(setup, observations, setup.model)
    if not isinstance(setup.model, Balances):
        raise InputError("model.kind: this model is neither a simulator nor a set of balances. Tell its author.")
    from rddr._estimation.steady.solvers._simultaneous import Simultaneous

    return Simultaneous(setup, observations, setup.model)


def choose_fitter(setup: Setup, solver: Solver) -> Fitter:
    leaky = _leaks(setup)
    if solver.linear:
        return LinearFitter(solver, leaky)
    if isinstance(setup.model, Balances) and solver.sure and solver.dense:
        from rddr._estimation.steady.solvers._fast_path import QuickFitter

        if not (len(leaky) or setup.has_exact or solver.observations.shared):
            # Some detectors reduce the balances again, which they can do only for one linearisation at a time.
            return QuickFitter(cast("Simultaneous", solver), together=not setup.settings.detector)
    return Fitter(solver, leaky)


def _leaks(setup: Setup) -> Indices:
    if not setup.settings.leaks:
        return NO_LEAKS
    if setup.settings.detector not in FIND_LEAKS:
        raise InputError(f"reconcile.leaks: name a detector that can find leaks: {', '.join(FIND_LEAKS)}.")
    if not (leaky := getattr(setup.model, "leaky", ())):
        raise InputError(
            "reconcile.leaks: only a network of total flows, or steady equations, can leak. Remove the key."
        )
    return np.array(leaky, dtype=np.intp)


def choose_rules(setup: Setup, solver: Solver) -> Rules:
    settings, estimator = setup.settings, setup.estimator
    if settings.detector in NEED_DENSE and len(setup.tags) > MAX_DENSE_TAGS:
        raise InputError(f'reconcile.detector: {settings.detector} takes at most {MAX_DENSE_TAGS} tags. Use "imt".')
    if settings.detector in ("imtr1", "imtr2") and not (setup.robust and "estimator" in settings.model_fields_set):
        estimator = make_estimator("contaminated-normal", None, {"p": 0.235, "b": 10.0})  # Farias (2009), Table 5.3
    elif settings.detector == "cutoff" and not setup.robust:
        estimator = make_estimator("welsch", None, None)
    streams = getattr(setup.model, "streams", {})
    flows = np.array([setup.variables[place].name in streams for place in setup.wanted])
    lower = solver.lower[setup.wanted]
    return Rules(
        limits=Limits(settings.alpha, settings.correction),
        nodal=Limits(settings.nodal_alpha or settings.alpha, settings.correction),
        loss=Loss(estimator, solver.observations.judged),
        lower=np.where(flows & np.isinf(lower), 0.0, lower),
        upper=solver.upper[setup.wanted],
        max_errors=settings.max_errors,
        flows=bool(flows.all()) and not solver.observations.shared,
    )
