"""Reconciling each row on its own, as a steady state.

A solver fits one row to the model. Everything else (classification, covariance, tests and detectors) works on the
linearisation, whatever the kind of model: a `System` is reduced to balances among the readings, and `Evidence` is
what those balances say of some rows.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rddr._engine import Engine
    from rddr._setup import Setup


def build(setup: Setup) -> Engine:
    """The engine for a case in steady mode."""
    from rddr._steady._engine import SteadyEngine

    return SteadyEngine(setup)
