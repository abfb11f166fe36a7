"""GEKKO's moving-horizon estimator (IMODE 5) with its squared-error objective, solved on this machine."""

import atexit
import math
import operator
from collections import Counter
from typing import NamedTuple

import casadi as ca
import numpy as np
from _problem import Step, TimedProblem
from gekko import GEKKO

IPOPT = 3
"""APOPT is the slower on the heater, and finds no solution for the splitter."""
MODEL_WEIGHT = 0.1
"""Of the window before, over that of a reading. It is the ratio of GEKKO's defaults."""
ARITHMETIC = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: 1 / a,
}
FUNCTIONS = {ca.OP_SQRT: "sqrt", ca.OP_EXP: "exp", ca.OP_LOG: "log", ca.OP_COS: "cos", ca.OP_ACOS: "acos"}


def by_row(problem: TimedProblem) -> Step:
    plant, noisy = problem.model, problem.sigmas > 0
    states, algebraics, inputs, parameters = (each.tolist() for each in plant.start)
    m = GEKKO(remote=False)
    atexit.register(m.cleanup)
    m.time = problem.interval * np.arange(plant.window + 1)
    x, z = [m.SV(value) for value in states], [m.Var(value) for value in algebraics]
    u, p = [m.MV(value) for value in inputs], [m.FV(value) for value in parameters]
    rates, constraints, values = _translate(m, plant.function, plant.start, (x, z, u, p))
    m.Equations([state.dt() == rate for state, rate in zip(x, rates, strict=True)])
    m.Equations([constraint == 0 for constraint in constraints])
    for each in u + p:
        each.STATUS, each.FSTATUS = 1, 0
    meters, first = [], plant.function(*plant.start)[2].full().ravel().tolist()
    for value, start, sigma in zip(values, first, problem.sigmas.tolist(), strict=True):
        if sigma:
            meter = m.CV(start)
            m.Equation(meter == value)
            meter.STATUS, meter.WMEAS, meter.WMODEL = 1, sigma**-2, MODEL_WEIGHT * sigma**-2
        else:
            meter = value
            meter.STATUS = 0
        meter.FSTATUS = 1
        meters.append(meter)
    m.options.IMODE, m.options.EV_TYPE, m.options.NODES, m.options.SOLVER = 5, 2, 2, IPOPT
    m.options.MAX_TIME, m.options.WEB = 120, 0
    before = problem.readings[0]

    def step(row):
        # Here an input acts on the interval before its row, so an exact one is given a row late.
        nonlocal before
        for meter, reading in zip(meters, np.where(noisy, row, before).tolist(), strict=True):
            meter.MEAS = reading
        before = row
        m.solve(disp=False, debug=0)
        if m.options.APPSTATUS != 1:
            return np.full(len(row), np.nan)
        return np.where(noisy, [meter.value[-1] for meter in meters], row)

    return step


class _Node(NamedTuple):
    operation: int
    arguments: tuple
    value: float


def _translate(m: GEKKO, function: ca.Function, start: tuple, symbols: tuple) -> list[list]:
    """CasADi's expressions as GEKKO's. One that is used twice becomes an `Intermediate`, as GEKKO's guide advises."""
    nodes, outputs = _trace(function, start)
    uses = Counter(index for output in outputs for index in output)
    for index in reversed(range(len(nodes))):
        if uses[index] and nodes[index].operation != ca.OP_INPUT:
            uses.update(nodes[index].arguments)
    made = {}
    for index, (operation, arguments, value) in enumerate(nodes):
        if operation == ca.OP_CONST:
            made[index] = value
        elif operation == ca.OP_INPUT:
            made[index] = symbols[arguments[0]][arguments[1]]
        elif uses[index]:
            expression = (ARITHMETIC.get(operation) or getattr(m, FUNCTIONS[operation]))(*map(made.get, arguments))
            made[index] = m.Intermediate(expression) if uses[index] > 1 else expression
    return [[made[index] for index in output] for output in outputs]


def _trace(function: ca.Function, start: tuple) -> tuple[list[_Node], list[list[int]]]:
    """The function's operations, with only the branch of each condition that holds at `start`.

    GEKKO would need a switching variable for each condition, and these plants never cross one.
    """
    nodes, slots, outputs = [], {}, [[0] * function.nnz_out(index) for index in range(function.n_out())]

    def add(operation, arguments=(), value=None):
        if value is None:
            value = (ARITHMETIC.get(operation) or getattr(math, FUNCTIONS[operation]))(
                *(nodes[index].value for index in arguments)
            )
            if all(nodes[index].operation == ca.OP_CONST for index in arguments):
                operation, arguments = ca.OP_CONST, ()
        nodes.append(_Node(operation, tuple(arguments), float(value)))
        return len(nodes) - 1

    zero = add(ca.OP_CONST, value=0)
    for k in range(function.n_instructions()):
        operation, read, written = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if operation == ca.OP_OUTPUT:
            outputs[written[0]][written[1]] = slots[read[0]]
            continue
        arguments = [] if operation == ca.OP_INPUT else [slots[slot] for slot in read]
        values = [nodes[index].value for index in arguments]
        match operation:
            case ca.OP_INPUT:
                node = add(operation, read, start[read[0]][read[1]])
            case ca.OP_CONST:
                node = add(operation, value=function.instruction_constant(k))
            case ca.OP_FMAX | ca.OP_FMIN:
                node = arguments[(np.argmax if operation == ca.OP_FMAX else np.argmin)(values)]
            case ca.OP_FABS:
                node = arguments[0] if values[0] >= 0 else add(ca.OP_NEG, arguments)
            case ca.OP_SIGN:
                node = add(ca.OP_CONST, value=np.sign(values[0]))
            case ca.OP_LT:
                node = add(ca.OP_CONST, value=values[0] < values[1])
            case ca.OP_NOT:
                node = add(ca.OP_CONST, value=not values[0])
            case ca.OP_IF_ELSE_ZERO:
                node = arguments[1] if values[0] else zero
            case ca.OP_ADD if zero in arguments:
                node = max(arguments)
            case _:
                node = add(operation, arguments)
        slots[written[0]] = node
    return nodes, outputs
