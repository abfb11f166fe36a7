"""Layer 0: errors, units, text, files, processes and plugins. It knows nothing of reconciliation."""
