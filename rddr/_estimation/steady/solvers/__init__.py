"""Fitting one steady row to the model."""
