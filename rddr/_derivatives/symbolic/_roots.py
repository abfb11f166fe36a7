"""The square roots and fractional powers of a model's states: where the equations end, as at an empty tank.

To pass that point, the power `g**p` becomes `g*(g**2 + width**2)**((p - 1)/2)`. That is odd, has a finite slope, and
is the same function a few widths above 0.
"""

from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rddr._contracts._model import Array, Mask


class RootedStates(NamedTuple):
    """What happens to the equations where each state is 0."""

    end: Mask
    """Some have a value there, and none just below."""
    steep: Mask
    """Some have an infinite slope."""


def rooted_states(model: ca.Function, states: Array, algebraics: Array, inputs: Array) -> RootedStates:
    """By trial, with everything else at these ordinary values."""
    if not (n := len(states)):
        return RootedStates(np.zeros(0, bool), np.zeros(0, bool))
    trials = np.tile(states[:, None], 4 * n)
    trials[np.arange(n).repeat(4), np.arange(4 * n)] = np.tile([0.0, -1e-14, 1e-14, 4e-14], n)
    rows = ca.vertcat(*model(trials, algebraics, inputs)[:2]).full()
    at, below, near, far = rows.reshape(-1, n, 4).transpose(2, 0, 1)
    with np.errstate(all="ignore"):
        growth = (far - at) / (near - at)
        steep = (abs(near - at) > 1e-12 * abs(at)) & (growth > 1.1) & (growth < 3.9)
    return RootedStates((np.isfinite(at) & ~np.isfinite(below)).any(axis=0), steep.any(axis=0))


def rounded(model: ca.Function, widths: Array) -> ca.Function:
    """The model with the roots of single states rounded off, each over its state's width if that is above 0."""
    symbols = model.sx_in()
    states = [(symbols[0][place], ca.SX(widths[place])) for place in np.flatnonzero(widths).tolist()]

    def width_of(base: Any) -> Any:
        for state, width in states:
            if (
                ca.substitute(base, state, ca.SX(0)).is_zero()
                and not (at := ca.substitute(base, state, width)).is_zero()
            ):
                return at
        return None

    return ca.Function("rounded", symbols, _rebuilt(model, symbols, width_of))


def continued(model: ca.Function) -> tuple[ca.Function, ca.Function]:
    """The model with every root that follows the states rounded off over a width of its own, and their arguments.

    Returns:
        (states, algebraics, inputs, widths) -> (rates, constraints), and (states, algebraics, inputs) -> (arguments,
        their Jacobian by the states).
    """
    symbols, bases, widths = model.sx_in(), [ca.SX(0, 1)], [ca.SX(0, 1)]

    def width_of(base: Any) -> Any:
        bases.append(base)
        widths.append(ca.SX.sym("width"))
        return widths[-1]

    results, arguments = _rebuilt(model, symbols, width_of), ca.vcat(bases)
    return (
        ca.Function("continued", [*symbols, ca.vcat(widths)], results[:2]),
        ca.Function("arguments", symbols, [arguments, ca.jacobian(arguments, symbols[0])]),
    )


def _rebuilt(model: ca.Function, symbols: list[Any], width_of: Callable[[Any], Any]) -> list[Any]:
    """The model's results, from its list of operations. A root is left as it is if its argument is given no width."""
    nodes, results = model.instructions_sx(), [ca.SX.zeros(model.size1_out(place)) for place in range(model.n_out())]
    work: dict[int, tuple[Any, bool]] = {}  # Each value, and whether it follows the states.
    for index in range(model.n_instructions()):
        operation = model.instruction_id(index)
        sources, targets = model.instruction_input(index), model.instruction_output(index)
        if operation == ca.OP_CONST:
            work[targets[0]] = ca.SX(model.instruction_constant(index)), False
        elif operation == ca.OP_INPUT:
            work[targets[0]] = symbols[sources[0]][sources[1]], sources[0] < 2
        elif operation == ca.OP_OUTPUT:
            results[targets[0]][targets[1]] = work[sources[0]][0]
        else:
            operands, follow = zip(*(work[each] for each in sources), strict=True)
            base, power = operands[0], _fractional_power(operation, operands) if follow[0] else None
            if operation == ca.OP_CALL:  # A property function, say. It is called as it is.
                values = _call(nodes[index].which_function(), operands)
            elif power is not None and (width := width_of(base)) is not None:
                odd = ca.if_else(ca.fmod(power, 2) == 0, ca.fabs(base), base)  # A parameter may be a whole number.
                values = [odd * (base * base + width * width + 1e-200) ** ((power - 1) / 2)]
            else:
                values = [(ca.SX.unary if len(operands) == 1 else ca.SX.binary)(operation, *operands)]
            work |= {target: (value, any(follow)) for target, value in zip(targets, values, strict=True)}
    return results


def _call(function: ca.Function, operands: tuple[Any, ...]) -> list[Any]:
    """With the entries of all its arguments in one list, and likewise its results."""
    entries, shapes = iter(operands), [function.sparsity_in(place) for place in range(function.n_in())]
    arguments = [ca.SX(shape, ca.vertcat(ca.SX(0, 1), *islice(entries, shape.nnz()))) for shape in shapes]
    return [entry for result in function.call(arguments) for entry in result.nonzeros()]


def _fractional_power(operation: int, operands: tuple[Any, ...]) -> Any:
    if operation == ca.OP_SQRT:
        return ca.SX(0.5)
    if operation not in (ca.OP_POW, ca.OP_CONSTPOW):
        return None
    power = operands[1]
    return None if power.is_constant() and (float(power) < 0 or float(power).is_integer()) else power
