"""Networks and helpers for the tests of steady reconciliation."""

import numpy as np
import pandas as pd

import rddr
from rddr_benchmarks._studies import _farias

_RECYCLE = _farias.network("recycle-network")
RECYCLE = _RECYCLE.case.model["streams"]
FLOWS = _farias.flows(_RECYCLE).to_numpy()
SIGMAS = _farias.RELATIVE_SIGMA * FLOWS


def network(streams=RECYCLE, sigmas=SIGMAS, unmeasured=(), variables=None, **reconcile):
    tags = {name: {"sigma": sigma} for name, sigma in zip(streams, sigmas, strict=True) if name not in unmeasured}
    return rddr.Case(
        model={"kind": "network", "streams": streams},
        tags=tags,
        variables=variables or {},
        reconcile={"estimator": "wls"} | reconcile,
    )


def equations(lines, sigmas, variables=None, model=None, **reconcile):
    return rddr.Case(
        model={"kind": "equations", "equations": lines} | (model or {}),
        tags={name: {"sigma": sigma} for name, sigma in sigmas.items()},
        variables=variables or {},
        reconcile={"estimator": "wls"} | reconcile,
    )


def run(case, readings, columns=None):
    table = np.atleast_2d(np.asarray(readings, dtype=float))
    return rddr.reconcile(case, pd.DataFrame(table, columns=list(columns or case.tags)))


def blamed(result):
    return ~result.flags.isin(["ok", "missing"]).to_numpy()


def incidence(streams):
    nodes = sorted({node for ends in streams.values() for node in ends} - {""})
    return np.array([[(ends[1] == node) - (ends[0] == node) for ends in streams.values()] for node in nodes], float)


def error_reduction(result, readings, truth=FLOWS, sigmas=SIGMAS):
    """The mean TER."""
    after, before = (
        np.linalg.norm((each - truth) / sigmas, axis=1) for each in (result.reconciled.to_numpy(), readings)
    )
    return np.mean(1 - after / before)


def textbook(matrix, readings, covariance):
    """The estimates, their covariance and the global test of A x = 0, by the closed form."""
    inverse = np.linalg.pinv(matrix @ covariance @ matrix.T, hermitian=True, rcond=1e-12)
    gain, imbalance = covariance @ matrix.T @ inverse, matrix @ readings
    return readings - gain @ imbalance, covariance - gain @ matrix @ covariance, imbalance @ inverse @ imbalance
