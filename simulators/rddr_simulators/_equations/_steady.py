"""Equations without `der`, as balances."""

from difflib import get_close_matches

import casadi as ca

from rddr import Variable
from rddr.plugin import Array, Balances
from rddr_simulators._equations._parser import Parsed
from rddr_simulators._thermo._ranges import RangeCheck


class SteadyEquations(Balances):
    """The model of a case whose equations hold no `der`."""

    ranges: RangeCheck

    def out_of_range(self, point: Array) -> str:
        return self.ranges.complaint(point)


def build(parsed: Parsed) -> Balances:
    """Each inequality becomes an equation, with a margin that cannot be negative."""
    settings, relations = parsed.settings, (*parsed.equations, *parsed.inequalities)
    margins = [ca.SX.sym(f"margin of {relation.text}") for relation in parsed.inequalities]
    variables = [
        Variable(
            name,
            "input" if name in settings.inputs else "output",
            unit=settings.units.get(name),
            value=settings.guesses.get(name),
        )
        for name in parsed.variables
    ]
    variables += [
        Variable(name, "parameter", unit=settings.units.get(name), value=settings.parameters[name])
        for name in parsed.parameters
    ]
    variables += [Variable(f"margin {number}", "output", min=0, reported=False) for number in range(len(margins))]
    residuals = ca.vertcat(
        ca.SX(0, 1),
        *(relation.residual for relation in parsed.equations),
        *(relation.residual + margin for relation, margin in zip(parsed.inequalities, margins, strict=True)),
    )
    symbols = ca.vertcat(*parsed.variables.values(), *parsed.parameters.values(), *margins)
    labels = [relation.label for relation in relations]
    model = SteadyEquations(variables, symbols, residuals, labels, leaky=range(len(parsed.equations)))
    model.ranges = RangeCheck(parsed.uses, symbols)
    model.notes = list(parsed.notes)
    used = {symbol.name() for symbol in ca.symvar(residuals)}
    for name, symbol in parsed.parameters.items():
        if symbol.name() not in used and (close := get_close_matches(name, parsed.variables, n=1)):
            model.notes.append(f"The parameter {name} is in no equation, and {close[0]} is taken for a variable.")
    return model
