"""Layer 1: what a simulator, a set of balances, an optimiser, an estimator and a source must offer."""
