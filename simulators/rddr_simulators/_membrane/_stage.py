"""Balances around a membrane stage, after de Menezes et al. (2020). Nothing is assumed of the permeation."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import casadi as ca

from rddr import Variable
from rddr.plugin import Balances
from rddr_simulators._flowsheet._material import OUTSIDE
from rddr_simulators._membrane._gas import Gas
from rddr_simulators._membrane._settings import MembraneSettings
from rddr_simulators._network import Network

STREAMS = {"F": (OUTSIDE, "stage"), "R": ("stage", OUTSIDE), "P": ("stage", OUTSIDE)}


class Membrane(Balances):
    """A membrane stage: component balances, and the permeate temperature from an energy balance.

    The feed F splits into the retentate R, which is the sum of its trains, and the permeate P:

        F yF[i] = R yR[i] + P yP[i]        sum yF = sum yR = sum yP = 1        R = R_A + R_B + ...
        F H(T_F, p_F, yF) = R H(T_R, p_R, yR) + P H(T_P, p_P, yP)              p_F = p_R + pressure_loss
    """

    def __init__(self, table: Mapping[str, Any], folder: Path | None = None) -> None:
        settings = MembraneSettings.parse(table, "model")
        network = Network({"streams": STREAMS, "components": settings.components, "complete": True})
        flows = [*STREAMS, *(f"R_{train}" for train in settings.trains)]
        variables = [Variable(name, "output", unit=settings.unit, min=0) for name in flows]
        variables += [replace(each, name=f"y{each.name}") for each in network.variables[len(STREAMS) :]]
        variables += [] if settings.pressure_loss is None else _conditions(settings.pressure_loss)
        x = {each.name: ca.SX.sym(each.name) for each in variables}
        y = {stream: ca.vertcat(*(x[f"y{stream}[{each}]"] for each in settings.components)) for stream in STREAMS}

        streams = ca.vertcat(*(x.get(each.name, x.get(f"y{each.name}")) for each in network.variables))
        labels = [label.replace("at node", "around the") for label in network.labels]
        equations = dict(zip(labels, ca.vertsplit(network.function(streams)), strict=True))
        if settings.trains:
            equations["the sum of the trains"] = sum(x[name] for name in flows[len(STREAMS) :]) - x["R"]
        if settings.pressure_loss is not None:
            gas = Gas(settings)
            heat = {s: x[s] * gas.enthalpy(y[s], x[f"T_{s}"], x[f"p_{s}"]) for s in STREAMS}
            equations["the energy balance"] = heat["F"] - heat["R"] - heat["P"]
            equations["the pressure loss"] = x["p_F"] - x["p_R"] - x["pressure_loss"]
            self.notes = gas.notes
        super().__init__(variables, ca.vertcat(*x.values()), ca.vertcat(*equations.values()), list(equations))


def _conditions(pressure_loss: float) -> list[Variable]:
    """They have no bounds: a reading held at one would count against the global test, which is of the mass balances."""
    return [
        *(Variable(f"T_{stream}", "output", unit="degC", value=40.0) for stream in STREAMS),
        *(Variable(f"p_{s}", "output", unit="bar", value=p) for s, p in zip(STREAMS, (30.0, 30.0, 2.0), strict=True)),
        Variable("pressure_loss", "parameter", unit="bar", value=pressure_loss, min=0),
    ]
