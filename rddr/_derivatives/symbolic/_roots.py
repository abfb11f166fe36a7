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

MAX_OPERATIONS = 5000
"""A larger model is searched for roots only if one of them bounds a state."""
ROUNDING_SHARE = 1e-3
"""Of the states' floors: the width over which a root is rounded off."""
OVERSHOOT_FLOORS = 3.0
"""Farther below 0 than this, a root that is rounded off has no value either."""


def never_negative(model: ca.Function, states: Array, algebraics: Array, inputs: Array) -> Mask:
    """The states for which some equation has a value at 0 and none just below, with all else at ordinary values."""
    if not (n := len(states)):
        return np.zeros(0, bool)
    trials = np.tile(states[:, None], 2 * n)
    trials[np.arange(n).repeat(2), np.arange(2 * n)] = np.tile([0.0, -1e-12], n)
    valued = np.isfinite(ca.vertcat(*model(trials, algebraics, inputs)[:2]).full())
    return np.asarray((valued[:, ::2] & ~valued[:, 1::2]).any(axis=0))


def rounded(model: ca.Function, floors: Array, bounded: Mask) -> ca.Function:
    """The model with the roots of levels and of their differences rounded off, so that an estimator finds it smooth.

    Args:
        model: It is returned as it is if it has no root whose argument is piecewise linear in a state.
        floors: For each state, a change that the readings cannot show.
        bounded: The states that are `never_negative`. A bound will put them back, however far below 0 they go.
    """
    if not floors.any() or (model.n_instructions() > MAX_OPERATIONS and not bounded.any()):
        return model
    symbols, changed = model.sx_in(), []

    def power_of(base: Any, power: Any) -> Any:
        if ca.depends_on(base, symbols[1]):
            return None
        slopes = ca.jacobian(base, symbols[0])
        places = [at for at in slopes.sparsity().get_col() if ca.jacobian(slopes[at], symbols[0][at]).is_zero()]
        if not places:
            return None
        floor = ca.fabs(slopes[0, places]) @ ca.DM(floors[places])
        changed.append(floor := ca.if_else(floor > 0, floor, floors[places].min()))  # Below a weir there is no slope.
        value = _odd_power(base, power, ROUNDING_SHARE * floor)
        return value if bounded[places].any() else ca.if_else(base < -OVERSHOOT_FLOORS * floor, np.nan, value)

    results = _rebuilt(model, symbols, power_of)
    return ca.Function("rounded", symbols, results) if changed else model


class Continued(NamedTuple):
    """A model with every root and kink that follows the states rounded off, each over a width of its own."""

    model: ca.Function
    """(states, algebraics, inputs, widths) -> (rates, constraints)."""
    arguments: ca.Function
    """(states, algebraics, inputs) -> what is 0 at each root or kink, and its Jacobian by the states."""
    roots: Mask


def continued(model: ca.Function) -> Continued:
    """At a kink the sensitivities' own rates would jump, and no implicit step across it would converge."""
    symbols, bases, widths, roots = model.sx_in(), [ca.SX(0, 1)], [ca.SX(0, 1)], []

    def width_for(base: Any, root: bool) -> Any:
        bases.append(base)
        widths.append(ca.SX.sym("width"))
        roots.append(root)
        return widths[-1]

    def size_of(base: Any) -> Any:
        width = width_for(base, False)
        return ca.if_else(ca.fabs(base) < width, (base * base / width + width) / 2, ca.fabs(base))

    results = _rebuilt(model, symbols, lambda base, power: _odd_power(base, power, width_for(base, True)), size_of)
    arguments = ca.substitute(ca.vcat(bases), ca.vcat(widths), ca.DM.zeros(len(roots)))  # One may hold another.
    return Continued(
        ca.Function("continued", [*symbols, ca.vcat(widths)], results[:2]),
        ca.Function("arguments", symbols, [arguments, ca.jacobian(arguments, symbols[0])]),
        np.array(roots, bool),
    )


def _odd_power(base: Any, power: Any, width: Any) -> Any:
    odd = ca.if_else(ca.fmod(power, 2) == 0, ca.fabs(base), base)  # A parameter may be a whole number.
    return odd * (base * base + width * width + 1e-200) ** ((power - 1) / 2)


def _rebuilt(
    model: ca.Function,
    symbols: list[Any],
    power_of: Callable[[Any, Any], Any],
    size_of: Callable[[Any], Any] | None = None,
) -> list[Any]:
    """The model's results, from its list of operations.

    `power_of` may give something else for a root, and `size_of` for the absolute value that makes a kink.
    """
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
            elif power is not None and (value := power_of(base, power)) is not None:
                values = [value]
            elif size_of and any(follow) and operation == ca.OP_FABS:
                values = [size_of(base)]
            elif size_of and any(follow) and operation in (ca.OP_FMIN, ca.OP_FMAX):
                gap = base - operands[1]
                bulge = (size_of(gap) - ca.fabs(gap)) / (2 if operation == ca.OP_FMAX else -2)
                values = [ca.SX.binary(operation, *operands) + bulge]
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
