"""Turning CasADi equations into a simulator with exact derivatives."""

from rddr._derivatives.symbolic._equations import Equations
from rddr._derivatives.symbolic._simulator import SymbolicSimulator

__all__ = ["Equations", "SymbolicSimulator"]
