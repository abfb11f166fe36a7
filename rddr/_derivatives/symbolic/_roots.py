"""The square roots and fractional powers of a model's states: where the equations end, as at an empty tank."""

from itertools import islice
from typing import Any

import casadi as ca
import numpy as np

from rddr._contracts._model import Array, Mask


def continued(model: ca.Function) -> tuple[ca.Function, ca.Function]:
    """The model with each such root continued through 0, and the roots' arguments.

    The power `g**p` becomes `g*(g**2 + width**2)**((p - 1)/2)`. That is odd, has a finite slope, and is the same
    function a few widths above 0.

    Returns:
        (states, algebraics, inputs, widths) -> (rates, constraints), and (states, algebraics, inputs) -> (arguments,
        their Jacobian by the states).
    """
    symbols, nodes = model.sx_in(), model.instructions_sx()
    results = [ca.SX.zeros(model.size1_out(place)) for place in range(model.n_out())]
    work: dict[int, tuple[Any, bool]] = {}  # Each value, and whether it follows the states.
    arguments: list[Any] = []
    widths: list[Any] = []
    for index in range(model.n_instructions()):
        operation = model.instruction_id(index)
        sources, targets = model.instruction_input(index), model.instruction_output(index)
        if operation == ca.OP_CONST:
            work[targets[0]] = ca.SX(model.instruction_constant(index)), False
        elif operation == ca.OP_INPUT:
            work[targets[0]] = symbols[sources[0]][sources[1]], sources[0] < 2
        elif operation == ca.OP_OUTPUT:
            results[targets[0]][targets[1]] = work[sources[0]][0]
        elif operation == ca.OP_CALL:  # A property function, say. It is called as it is.
            operands, follow = zip(*(work[each] for each in sources), strict=True)
            returned = _call(nodes[index].which_function(), operands)
            work |= {target: (value, any(follow)) for target, value in zip(targets, returned, strict=True)}
        else:
            operands, follow = zip(*(work[each] for each in sources), strict=True)
            if follow[0] and (power := _fractional_power(operation, operands)) is not None:
                arguments.append(base := operands[0])
                widths.append(width := ca.SX.sym("width"))
                odd = ca.if_else(ca.fmod(power, 2) == 0, ca.fabs(base), base)  # A parameter may be a whole number.
                value = odd * (base * base + width * width) ** ((power - 1) / 2)
            else:
                value = (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(operation, *operands)
            work[targets[0]] = value, any(follow)
    bases = ca.vertcat(ca.SX(0, 1), *arguments)
    return (
        ca.Function("continued", [*symbols, ca.vertcat(ca.SX(0, 1), *widths)], list(results[:2])),
        ca.Function("arguments", symbols, [bases, ca.jacobian(bases, symbols[0])]),
    )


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


def never_negative(model: ca.Function, states: Array, algebraics: Array, inputs: Array, asked: Mask) -> Mask:
    """Of the `asked` states, those for which some equation has a value at 0 and none just below.

    The other arguments are any ordinary values.
    """
    places, found = np.flatnonzero(asked), np.zeros(len(states), bool)
    if len(places):
        trials = np.tile(states[:, None], 2 * len(places))
        trials[np.repeat(places, 2), np.arange(2 * len(places))] = np.tile([0.0, -1e-12], len(places))
        valued = np.isfinite(ca.vertcat(*model(trials, algebraics, inputs)[:2]).full())
        found[places] = (valued[:, ::2] & ~valued[:, 1::2]).any(axis=0)
    return found
