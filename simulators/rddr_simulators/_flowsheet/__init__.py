"""The `flowsheet` simulator: equipment joined by streams. A `network` is its material balances alone."""
