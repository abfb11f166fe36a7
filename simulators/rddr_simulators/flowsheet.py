"""What a plugin needs to add a kind of equipment. docs/plugins.md is the guide."""

from rddr_simulators._flowsheet._equipment import Equipment, Vessel
from rddr_simulators._flowsheet._node import Node
from rddr_simulators._quantities import in_unit

__all__ = ["Equipment", "Node", "Vessel", "in_unit"]
