"""Every test for a single gross error on one row, and the table of VDI 2048, as JSON data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rddr._case._case import HALF_WIDTH
from rddr._contracts._model import Array, as_array
from rddr._estimation.steady.gross_errors._evidence import Evidence
from rddr._estimation.steady.gross_errors._limits import Limits
from rddr._estimation.steady.redundancy._projection import project
from rddr._estimation.steady.redundancy._system import Matrix

if TYPE_CHECKING:
    from rddr._case._setup import Setup

LISTED = 300
"""Tables hold at most this many lines: those with the largest tests. Matrices are left out beyond it."""


def principal_components(root: Array, values: Array) -> tuple[Array, Array]:
    """The standardised components of `values`, whose covariance is `root @ root.T`, and each value's part in each."""
    directions, spreads, _ = np.linalg.svd(root, full_matrices=False)
    kept = spreads > 1e-12 * spreads.max(initial=0.0)
    return values @ directions[:, kept] / spreads[kept], np.abs(directions[:, kept].T * values)


def tests(evidence: Evidence, setup: Setup, own: Array, limits: Limits, nodal: Limits) -> dict[str, Any]:
    """Each test's limit, and its statistics by name. All but the global one are standard normal, without a sign."""
    projection, tags = evidence.projection, setup.tags
    chi2, limit = float(evidence.chi2[0]), limits.chi2(projection.rank)
    found: dict[str, Any] = {"global": {"chi2": chi2, "dof": projection.rank, "limit": number(limit)}}
    if not projection.rank:
        return found
    adjustments, spreads, _, _ = _adjustments(evidence, setup, own)
    powerful = np.abs(evidence.statistics[0, : len(tags)])
    found["measurement"] = _test(tags, np.abs(adjustments) / np.where(spreads > 0, spreads, np.nan), limits)
    found["measurement_max_power"] = _test(tags, powerful, limits)
    merged, balances, imbalances = evidence.nodes()
    nodes = _node_names(merged.equations, merged.balances, setup)
    found["nodal"] = _test(nodes, np.abs(imbalances) / np.sqrt((balances * balances).sum(axis=1)), nodal)
    leaky = np.array(getattr(setup.model, "leaky", ()), dtype=np.intp)
    by_node = project(merged, projection.sigmas, np.ones(projection.count + len(leaky), bool), leaky)
    whitened, whitener = imbalances[None] @ by_node.whitener, by_node.whitener
    spread = np.sqrt((whitener * whitener).sum(axis=1))
    found["nodal_max_power"] = _test(nodes, np.abs(whitener @ whitened[0]) / spread, nodal)
    leaks = np.abs(by_node.scores(whitened) / by_node.lengths)[0, projection.count :]
    names = [*tags, *(f"leak at {getattr(setup.model, 'labels', ())[each]}" for each in leaky)]
    found["glr"] = _test(names, np.concatenate((powerful, leaks)), limits)
    if projection.count <= LISTED:
        root = projection.signatures(np.arange(projection.count)) * projection.sigmas.T
        for key, labels, (components, parts) in (
            ("pca_residuals", nodes, principal_components(as_array(balances), imbalances)),
            ("pca_adjustments", tags, principal_components(root, evidence.errors[0] * projection.sigmas[0])),
        ):
            blamed = [labels[each] for each in parts[:, : len(labels)].argmax(axis=1)]
            found[key] = _test(
                [f"{place + 1} ({name})" for place, name in enumerate(blamed)], np.abs(components), limits
            )
    return found


def vdi_table(evidence: Evidence, setup: Setup, own: Array) -> list[dict[str, Any]]:
    """The least-squares reconciliation of all the row's readings, in the tags' units."""
    adjustments, spreads, sigmas, estimated = _adjustments(evidence, setup, own)
    # VDI 2048 floors the adjustment's variance at a tenth of the reading's.
    local = np.abs(adjustments) / np.where(sigmas > 0, np.maximum(spreads, sigmas / np.sqrt(10)), np.nan)
    count, width = len(setup.tags), HALF_WIDTH / np.abs(setup.factors)
    columns = {
        "reading": np.where(sigmas > 0, setup.to_tags(evidence.readings[0, :count]), np.nan),
        "reading_half_width": np.where(sigmas > 0, sigmas * width, np.nan),
        "reconciled": setup.to_tags(evidence.values(evidence.errors)[0, :count]),
        "half_width": estimated * width,
        "local_test": local,
    }
    return [
        {"tag": setup.tags[column], "redundant": bool(spreads[column] > 0)}
        | {key: number(values[column]) for key, values in columns.items()}
        for column in _largest(local)
    ]


def number(value: float) -> float | None:
    """A number as JSON can hold it."""
    return float(value) if np.isfinite(value) else None


def _adjustments(evidence: Evidence, setup: Setup, own: Array) -> tuple[Array, Array, Array, Array]:
    """For each tag: its adjustment, and the standard deviations of that, of the reading and of the estimate."""
    count, projection = len(setup.tags), evidence.projection
    sigmas, estimated = projection.sigmas[0, :count] / own, projection.deviations[0, :count]
    adjustments = evidence.readings[0, :count] - evidence.values(evidence.errors)[0, :count]
    shares = np.where(evidence.testable[0, :count], projection.information[0, :count], 0.0)
    correlated = (own < 1) & (sigmas > 0)
    shares[correlated] = 1 - (estimated[correlated] / sigmas[correlated]) ** 2
    return adjustments, sigmas * np.sqrt(np.where(shares > 1e-12, shares, 0.0)), sigmas, estimated


def _node_names(equations: Matrix, balances: Matrix, setup: Setup) -> list[str]:
    from scipy import sparse

    labels, names = getattr(setup.model, "labels", ()), []
    for merged, meters in zip(*(sparse.lil_array(each).rows for each in (equations, balances)), strict=True):
        parts = [labels[each] for each in merged] or [setup.tags[each] for each in meters if each < len(setup.tags)]
        names.append(" + ".join(parts[:6]) + (f" + {len(parts) - 6} more" if len(parts) > 6 else ""))
    seen: dict[str, int] = {}
    for place, name in enumerate(names):
        seen[name] = seen.get(name, 0) + 1
        names[place] += f" ({seen[name]})" if seen[name] > 1 else ""
    return names


def _test(names: Any, statistics: Array, limits: Limits) -> dict[str, Any]:
    listed = [place for place in _largest(statistics) if not np.isnan(statistics[place])]
    return {
        "limit": float(limits.of(statistics)),
        "statistics": {names[each]: float(statistics[each]) for each in listed},
    }


def _largest(statistics: Array) -> list[int]:
    return np.sort(np.argsort(-np.nan_to_num(statistics), kind="stable")[:LISTED]).tolist()
