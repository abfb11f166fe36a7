"""The error model and the event test, which dynamic and steady runs share. See docs/methods.md for the equations.

`_model` lays out the augmented state, and `_filter` takes it through a row: `_hypotheses` carries the possible events,
`_selection` chooses among them, and `_learning` revises the variances. `_smoother` gives hindsight, `_changes` and
`_findings` turn events into findings, and `_verdict` judges the fit. All the numbers are in `_tuning`.
"""
