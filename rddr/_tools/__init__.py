"""Layer 8: the jobs beside reconciliation, a folder each. They do not import each other."""
