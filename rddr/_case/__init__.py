"""Layer 4: the case, its settings, and its binding to a model. Units are converted here."""
