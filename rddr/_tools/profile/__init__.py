"""Describing a record that has no model yet."""
