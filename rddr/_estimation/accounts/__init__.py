"""Accounts: a record of periods, reconciled as a whole, with each closing stock the next opening one.

`_periods` says how long each period is. `_ledger` writes one copy of the balances for each, tied by the stocks, and
`_books` has the steady engine solve them as a single row. `_totals` adds them up by day or month.
"""
