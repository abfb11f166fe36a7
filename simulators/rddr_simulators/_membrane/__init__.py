"""A stage of a gas-separation membrane unit."""

from rddr_simulators._membrane._stage import Membrane

__all__ = ["Membrane"]
