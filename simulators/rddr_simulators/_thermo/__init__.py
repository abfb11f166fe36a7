"""Properties of mixtures as CasADi expressions, in K, Pa and J/mol (which is kJ/kmol)."""

from rddr_simulators._thermo._component import Component, HeatCapacity
from rddr_simulators._thermo._cubic import Cubic
from rddr_simulators._thermo._databank import look_up

__all__ = ["Component", "Cubic", "HeatCapacity", "look_up"]
