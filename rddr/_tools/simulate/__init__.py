"""Simulated records: what the tags would truly be (`_truth`), and what instruments would make of it (`_faults`)."""
