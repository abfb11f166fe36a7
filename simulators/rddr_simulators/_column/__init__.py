"""A distillation column: one model, with choices of balances, streams, specifications and reduction."""

from rddr_simulators._column._column import Column

__all__ = ["Column"]
