"""Estimating parameters from whole records, with errors in all variables.

The optimiser moves only the parameters. For each trial, every `Part` of the data is reconciled with them held, and
says how its residuals would move with them. So the cost grows in proportion to the rows.
"""
