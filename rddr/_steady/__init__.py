"""Reconciling each row on its own, as a steady state."""
