"""Helpers for the tests of flowsheets."""

import tomllib

import pandas as pd

import rddr


def piece(kind, inlets, outlets, **keys):
    return {"kind": kind, "inlets": inlets.split(), "outlets": outlets.split()} | keys


def flowsheet(model, tags, **tables):
    """`model` is a table or its text. A tag is named for its variable: a sigma, or (sigma, unit)."""
    model = tomllib.loads(model) if isinstance(model, str) else model
    tags = {
        name: dict(zip(("sigma", "unit"), each if isinstance(each, tuple) else [each], strict=False))
        for name, each in tags.items()
    }
    return rddr.Case(
        **{"model": {"kind": "flowsheet"} | model, "tags": tags, "reconcile": {"estimator": "wls"}} | tables
    )


def solve(model, readings, **tables):
    """Every estimate of one row. A reading is (value, sigma) or (value, sigma, unit)."""
    case = flowsheet(model, {name: each[1:] for name, each in readings.items()}, **tables)
    result = rddr.reconcile(case, pd.DataFrame([{name: each[0] for name, each in readings.items()}]))
    assert result.samples["status"].tolist() == ["ok"], result.samples["status"].iloc[0]
    table = pd.concat([result.reconciled, result.sigma.add_suffix(".sigma"), result.unmeasured, result.kpis], axis=1)
    return table.loc[:, ~table.columns.duplicated()].iloc[0], result
