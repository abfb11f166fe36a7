"""A simulator from equations with `der`: solved by hand where they are linear, and by Newton's method elsewhere."""

from typing import Any

import casadi as ca
import numpy as np

from rddr import Equations, InputError, SimulationError, SymbolicSimulator
from rddr.plugin import Array
from rddr_simulators._equations._parser import Parsed
from rddr_simulators._equations._structure import EquationBlock, blocks
from rddr_simulators._thermo._ranges import RangeCheck

MAX_EQUATIONS = 2_000
LARGEST_SOLVED = 3
"""Larger linear blocks need pivoting, so they are left to Newton's method, which solves them in one step."""


class DynamicEquations(SymbolicSimulator):
    """The model of a case whose equations hold `der`."""

    restart_searches = True

    def __init__(self, parsed: Parsed) -> None:
        if parsed.inequalities:
            raise InputError(
                f"{parsed.inequalities[0].place}: a model with der takes no inequality. "
                "Give the variable a min or max in [variables]."
            )
        if len(parsed.equations) > MAX_EQUATIONS:
            raise InputError(
                f"model.equations: a model with der can have {MAX_EQUATIONS:,} equations. Split it into several cases."
            )
        super().__init__(_translate(parsed), parsed.settings.time_unit)
        self.notes = parsed.notes
        named = parsed.variables | parsed.parameters
        symbols = [named[self.variables[place].name] for place in self._given]
        symbols += [named[self.variables[place].name] for place in self.places("output")]
        self._ranges = (
            RangeCheck(parsed.uses, ca.vertcat(*symbols, *parsed.derivatives.values())) if parsed.uses else None
        )

    @property
    def _given(self) -> list[int]:
        return [*self.places("input", "parameter"), *self.places("state")]

    def validate(self, inputs: Array, state: Array | None) -> None:
        if self._ranges:
            states = len(self.places("state"))
            point = np.full(len(self.variables) + states, np.nan)
            given = inputs if state is None else np.concatenate((inputs, state[:states]))
            point[: len(given)] = given
            if complaint := self._ranges.complaint(point):
                raise SimulationError(complaint)

    def initial_state(self, inputs: Array) -> Array:
        # Not 0, where roots, logarithms and quotients have no slope or no value.
        values = [self.variables[place].value for place in self.places("state")]
        algebraics = super().initial_state(inputs)[len(values) :]
        return np.concatenate(([1.0 if value is None else value for value in values], algebraics))


def _translate(parsed: Parsed) -> Equations:
    settings, model = parsed.settings, Equations()

    def declaration(name: str) -> dict[str, Any]:
        return {"unit": settings.units.get(name), "value": settings.guesses.get(name)}

    order = blocks(parsed)
    declared = {name: model.state(name, **declaration(name)) for name in parsed.derivatives}
    declared |= {name: model.input(name, **declaration(name)) for name in settings.inputs}
    declared |= {
        name: model.parameter(name, value, unit=settings.units.get(name)) for name, value in settings.parameters.items()
    }
    meaning = dict(declared)

    def meant(expression: ca.SX) -> ca.SX:
        # Not by `substitute_inplace`, which gives wrong values for an expression that calls a function.
        symbols = ca.symvar(expression)
        return ca.substitute([expression], symbols, [meaning[each.name()] for each in symbols])[0]

    for block in order:
        names = [unknown.name() for unknown in block.unknowns]
        if solution := _solved(block, parsed):
            meaning |= zip(names, ca.vertsplit(meant(ca.vcat(solution))), strict=True)
            continue
        for name, guess in zip(names, map(settings.guesses.get, names), strict=True):
            # With a tiny scale, the solution is accurate relative to its own size, as a pH calculation needs.
            meaning[name] = model.algebraic(1.0 if guess is None else guess, abs(guess or 1e-6))
        for equation in block.equations:
            model.zero(meant(equation.residual))
    for name, derivative in parsed.derivatives.items():
        model.rate(declared[name], meaning[derivative.name()])
    for name in parsed.variables:
        if name not in declared:
            model.output(name, meaning[name], **declaration(name))
    return model


def _solved(block: EquationBlock, parsed: Parsed) -> list[ca.SX]:
    """The block's unknowns as expressions, if it is small and linear in them."""
    unknowns, residuals = ca.vcat(block.unknowns), ca.vcat([equation.residual for equation in block.equations])
    matrix = ca.jacobian(residuals, unknowns)
    if ca.depends_on(matrix, unknowns):
        return []
    if _is_singular(matrix, parsed):
        names = ", ".join(unknown.name() for unknown in block.unknowns[:8])
        raise InputError(
            f"{block.equations[-1].place}: it does not determine {names}, because a coefficient is 0 or it repeats "
            "what other equations say. Check the parameters' values, or replace the equation."
        )
    if len(block.unknowns) > LARGEST_SOLVED:
        return []
    return ca.vertsplit(ca.densify(ca.solve(matrix, -ca.substitute(residuals, unknowns, ca.SX.zeros(unknowns.shape)))))


def _is_singular(matrix: ca.SX, parsed: Parsed) -> bool:
    """Whether a matrix of parameters alone has no inverse."""
    symbols = ca.symvar(matrix)
    if any(symbol.name() not in parsed.parameters for symbol in symbols):
        return False
    values = [ca.SX(parsed.settings.parameters[symbol.name()]) for symbol in symbols]
    numbers = np.array(ca.evalf(ca.substitute([matrix], symbols, values)[0]))
    if not np.isfinite(numbers).all():
        return True
    for axis in (0, 1):
        numbers /= np.maximum(np.abs(numbers).max(axis, keepdims=True), 1e-300)
    return bool(np.linalg.matrix_rank(numbers) < len(numbers))
