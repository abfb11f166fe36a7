"""The KPIs of steady rows, from the linearisation that their estimates rest on."""

from __future__ import annotations

import numpy as np

from rddr._case._kpis import Kpis
from rddr._contracts._model import Array, Mask, as_array
from rddr._estimation.steady.gross_errors._evidence import Evidence

CANCELLED = 1e-6
"""A KPI is determined if, in each direction that nothing observes, its terms cancel to this share of their sizes."""


def linearise(kpis: Kpis, evidence: Evidence, values: Array, errors: Array) -> tuple[Array, Array]:
    """`Kpis.linearise` for these estimates and adjustments, with NaN for a KPI that the readings do not determine.

    They may determine a sum or a ratio, though none of its terms.
    """
    reduction, operands = evidence.projection.reduction, values[:, kpis.columns]
    if not (hidden := ~reduction.observable[kpis.columns]).any():
        return kpis.linearise(operands)
    own, slopes = kpis.linearise(np.where(hidden, evidence.any_solution(errors)[:, kpis.columns], operands))
    slack = as_array(reduction.slack[kpis.columns])
    # A slope of 0 may belong to this solution alone.
    known = is_determined(slopes, slack) & ~((slopes == 0) & kpis.uses & hidden).any(axis=2)
    return np.where(known, own, np.nan), slopes


def appended(kpis: Kpis, evidence: Evidence, values: Array, errors: Array) -> tuple[Array, Array]:
    """`linearise`, with `values` before the KPIs."""
    if not kpis:
        return values, np.empty((len(values), 0, 0))
    own, slopes = linearise(kpis, evidence, values, errors)
    return np.hstack((values, own)), slopes


def is_determined(slopes: Array, slack: Array) -> Mask:
    """Whether what has these slopes by some variables stays still, however `Reduction.slack` moves those."""
    return (np.abs(slopes @ slack) <= CANCELLED * (np.abs(slopes) @ np.abs(slack))).all(axis=-1)


def estimate(kpis: Kpis, evidence: Evidence, values: Array, errors: Array, final: Evidence) -> tuple[Array, Array]:
    """The KPIs of some rows and their sigmas. `final` is the evidence with the weights that the fit gave it."""
    own, slopes = linearise(kpis, evidence, values, errors)
    roots = final.projection.roots(slopes, kpis.columns)
    return own, np.where(np.isnan(own), np.nan, np.sqrt((roots * roots).sum(axis=2)))


def tag_shares(roots: Array, loadings: Array, sigmas: Array, tags: int) -> Array:
    """Each tag's share of some variances, given `Projection.roots` of one row, and its `Observations.loadings`.

    An error that correlated tags share is divided among them by their parts in it.
    """
    shares, shared = roots[:, :tags] ** 2, loadings.shape[1]
    if shared:
        slopes = roots[:, :tags] / np.where(sigmas[:tags] > 0, sigmas[:tags], np.inf)
        shares += slopes * (slopes @ loadings[:tags] @ loadings[:tags].T)
    return shares / np.maximum((roots * roots).sum(axis=1, keepdims=True), 1e-300)
