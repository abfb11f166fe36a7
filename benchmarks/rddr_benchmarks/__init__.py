"""Scores of a reconciliation against a known truth."""

__all__: list[str] = []
