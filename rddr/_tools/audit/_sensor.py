"""A case's model as a soft sensor: outputs from inputs, with no help from the laboratory."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from rddr._base._errors import InputError, SimulationError, nearest
from rddr._base._wording import first_few
from rddr._case._setup import Setup
from rddr._case._start import initial_state
from rddr._contracts._balances import Balances
from rddr._contracts._model import Array, Indices, Mask
from rddr._contracts._simulator import Simulator
from rddr._derivatives import sensitivities_of
from rddr._numerics._newton import Tangent, magnitudes, newton
from rddr._numerics._rank import determined, least_squares

MAX_UNKNOWNS = 500
_NO_SOLUTION = "no solution was found for these inputs. Check them, the bounds and model.guesses"
_REMEDY = "List the sensor's inputs as model.inputs, each with a tag, and the laboratory's tags as audit.laboratory."

Predictor = Callable[[Array], tuple[Array, Array]]


def laboratory_tags(setup: Setup, named: Sequence[str], readings: Array) -> Mask:
    """Which tags the sensor predicts: those named, or else those that are not on its inputs."""
    for name in named:
        if name not in setup.tags:
            raise InputError(f"audit.laboratory: there is no tag {name!r}. {nearest(name, setup.tags)}")
    roles = np.array([setup.variables[place].role for place in setup.measured])
    computed = np.isin(roles, ("output", "state"))
    if named:
        chosen = np.isin(setup.tags, named)
        if (wrong := np.flatnonzero(chosen & ~computed)).size:
            raise InputError(f"audit.laboratory: {setup.tags[wrong[0]]} measures an input. Name a tag on an output.")
        return chosen
    chosen = computed
    if _undeclared(setup) and isinstance(setup.model, Balances):
        chosen = computed & np.isin(setup.measured, _defined(setup.model))
        counts = np.isfinite(readings).sum(axis=0)
        if (sparse := computed & (counts < counts.max() / 2)).any() and not (chosen & sparse).any():
            chosen = sparse
    if not chosen.any() or (_undeclared(setup) and chosen.all()):
        raise InputError('audit.laboratory: name the tag that the sensor predicts, as in laboratory = "LAB1".')
    return chosen


def _undeclared(setup: Setup) -> bool:
    return isinstance(setup.model, Balances) and not len(setup.model.places("input"))


def _defined(model: Balances) -> list[int]:
    """The variables that stand alone on the left of an equation."""
    symbols = model.function.sx_in(0)
    places = {symbol.element_hash(): place for place, symbol in enumerate(ca.vertsplit(symbols))}
    lefts = [each.dep(0) for each in ca.vertsplit(model.function(symbols)) if each.is_op(ca.OP_SUB)]
    return [places[left.element_hash()] for left in lefts if left.element_hash() in places]


class Sensor:
    """Predictions of the laboratory's tags, and their slopes.

    Attributes:
        outputs: The place of each laboratory tag's variable.
        inputs: The places of the variables that are read from other tags.
        constants: The places of the parameters, and of the inputs that only have a `start`.
    """

    def __init__(self, setup: Setup, laboratory: Mask) -> None:
        if setup.mode == "dynamic":
            raise InputError(
                "model: an audit needs a steady model. To judge this one by its steady states, add "
                "--set reconcile.mode=steady; to judge it through time, use rddr run or rddr fit."
            )
        self._setup = setup
        given = setup.model.places("input", "parameter")
        self.outputs: Indices = setup.measured[laboratory]
        read = np.setdiff1d(setup.measured[~laboratory], self.outputs)
        self.inputs: Indices = read if _undeclared(setup) else np.intersect1d(read, given)
        if not len(self.inputs):
            raise InputError(f"tags: none measures an input, so there is nothing to predict from. {_REMEDY}")
        self.constants: Indices = np.setdiff1d(given, self.inputs)
        self._known: Indices = np.r_[self.inputs, self.constants]
        self._values = np.array([1.0 if each.value is None else each.value for each in setup.variables])
        self._unset = [place for place in self.constants if setup.variables[place].value is None]
        model = setup.model
        if isinstance(model, Balances):
            self._solve = self._by_newton(model)
        elif isinstance(model, Simulator):
            self._solve = self._by_simulator(model)

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """The outputs, and their slopes by the inputs and then the constants. It may raise `SimulationError`."""
        values = self._values.copy()
        values[self.inputs] = inputs
        outputs, slopes = self._solve(values)
        for place in self._unset:
            if slopes[:, self._known == place].any():
                name = self._setup.variables[place].name
                raise InputError(f"tags: the input {name} has no tag. Add one, or give it a start under [variables].")
        return outputs, slopes

    def _by_simulator(self, model: Simulator) -> Predictor:
        given = model.places("input", "parameter")
        solver = sensitivities_of(model, np.searchsorted(given, self._known), self.outputs)

        def solve(values: Array) -> tuple[Array, Array]:
            found = solver.steady(values[given], initial_state(self._setup, values[given]))
            return found.values, found.jacobian

        return solve

    def _by_newton(self, model: Balances) -> Predictor:
        variables = self._setup.variables
        unknown = np.setdiff1d(np.arange(len(variables)), self._known)
        if len(unknown) > MAX_UNKNOWNS:
            raise InputError(f"model: a soft sensor may have {MAX_UNKNOWNS} unknowns at most. Cut the model down.")
        low, high = np.array([(variables[place].min, variables[place].max) for place in unknown]).T
        wanted = np.searchsorted(unknown, self.outputs)
        symbols = model.function.sx_in(0)
        residuals = model.function(symbols)
        linear = ca.Function("linear", [symbols], [residuals, ca.jacobian(residuals, symbols)])
        start = self._values[unknown].clip(low, high)

        def solve(values: Array) -> tuple[Array, Array]:
            nonlocal start

            def linearise(point: Array) -> Tangent:
                values[unknown] = point
                residual, jacobian = (each.full() for each in linear(values))
                if not (np.isfinite(residual).all() and np.isfinite(jacobian[:, unknown]).all()):
                    raise SimulationError(_NO_SOLUTION)
                # A slope such as that of x^n by n has no value at x = 0, where it tends to 0.
                jacobian = np.nan_to_num(jacobian, nan=0, posinf=0, neginf=0)
                closed = (np.abs(residual[:, 0]) <= 1e-8 * (np.abs(jacobian) @ (np.abs(values) + 1e-9))).all()
                return Tangent(jacobian[:, unknown], np.hstack((jacobian[:, self._known], residual)), closed)

            found = newton(
                linearise,
                start,
                magnitudes,
                1e-11,
                move=lambda point, step: (point + step).clip(low, high),
                solver=least_squares,
                noise=1e-8,
                iterations=200,
            )
            if not (found.converged and found.tangent.extra):
                raise SimulationError(_NO_SOLUTION)
            if not (fixed := determined(found.tangent.matrix, 1e-12))[wanted].all():
                names = first_few([variables[place].name for place in unknown[~fixed]])
                raise SimulationError(f"the inputs do not determine {names}. {_REMEDY[:-1]}")
            start = (found.point + found.step).clip(low, high)
            return start[wanted], found.slopes[wanted]

        return solve
