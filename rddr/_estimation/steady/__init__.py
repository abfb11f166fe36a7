"""Reconciling each row on its own, as a steady state.

A `Solver` fits one row to the model. A `Fitter` tries it from several starts, and its subclasses spare most rows that:
linear ones share their gains, and other balances take plain steps from an `Anchor`. Everything else (classification,
covariance, tests and detectors) works on the linearisation, whatever the kind of model: a `System` is reduced to
balances among the readings, `Evidence` is what those say of some rows, and the `Judge` acts on it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rddr._case._setup import Setup
    from rddr._estimation._engine import Engine


def build(setup: Setup, timed: bool, hindsight: bool = True) -> Engine:
    """The engine for a case in steady mode."""
    from rddr._estimation.steady._engine import SteadyEngine

    return SteadyEngine(setup, timed, hindsight)
