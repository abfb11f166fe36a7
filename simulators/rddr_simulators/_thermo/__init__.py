"""Properties of mixtures as CasADi expressions, in K, Pa and J/mol (which is kJ/kmol)."""

from rddr_simulators._thermo._component import Component, HeatCapacity
from rddr_simulators._thermo._cubic import Cubic
from rddr_simulators._thermo._databank import look_up
from rddr_simulators._thermo._names import is_a_cut
from rddr_simulators._thermo._wording import identities, polar_mixture

__all__ = ["Component", "Cubic", "HeatCapacity", "identities", "is_a_cut", "look_up", "polar_mixture"]
