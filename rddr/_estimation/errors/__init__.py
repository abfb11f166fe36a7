"""Saying what is wrong with each instrument, and whether the model fits."""
