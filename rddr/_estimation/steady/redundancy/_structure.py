"""What a set of meters can tell: redundancy, observability, look-alike faults, and the best meter to add."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from rddr._base._wording import first_few
from rddr._contracts._model import Array, as_array
from rddr._estimation._engine import Structure
from rddr._estimation.steady._kpis import appended
from rddr._estimation.steady.gross_errors._evidence import Evidence
from rddr._estimation.steady.redundancy._advice import NEW_METER, advise, new_meters

if TYPE_CHECKING:
    from rddr._case._setup import Setup

MAX_COVARIANCE = 4e6
"""Entries of the largest dense matrix that is made to choose a new meter."""
LOOK_ALIKE_COSINE = 0.999
"""A cosine. Two such faults of 20 standard deviations leave imbalances that differ by less than one."""


def look_alikes(evidence: Evidence) -> list[list[int]]:
    """The groups of faults whose signatures are parallel, so that no reading can tell which of them it is."""
    projection, faults = evidence.projection, np.flatnonzero(evidence.testable[0])
    # Parallel vectors keep their direction in any projection, and others all but surely do not.
    probes = projection.scores(np.random.default_rng(0).standard_normal((6, projection.rank)))[:, faults].T
    probes /= np.linalg.norm(probes, axis=1, keepdims=True) * np.where(probes[:, :1] < 0, -1, 1)
    order = np.argsort(probes[:, 0], kind="stable")
    groups: list[list[int]] = []
    for run in np.split(order, np.flatnonzero(np.diff(probes[order, 0]) > 1e-6) + 1):
        while len(run) > 1:
            same = np.abs(probes[run] - probes[run[0]]).max(axis=1) < 1e-6
            groups += [sorted(faults[run[same]].tolist())] if same.sum() > 1 else []
            run = run[~same]
    return sorted(groups)


def near_alikes(evidence: Evidence, suspects: list[int]) -> list[list[int]]:
    """For each suspect of a single row, the faults whose signatures are all but parallel to its own."""
    projection, testable = evidence.projection, evidence.testable[0]
    faults, lengths = np.array([each for each in suspects if testable[each]], np.intp), projection.information[0] ** 0.5
    if not len(faults):
        return []
    overlaps = np.abs(projection.scores(projection.signatures(faults)))
    return [
        np.flatnonzero(row).tolist()
        for row in testable & (overlaps > LOOK_ALIKE_COSINE * lengths[faults, None] * lengths)
    ]


def classify(evidence: Evidence, setup: Setup, own: Array, remarks: list[str]) -> Structure:
    """The structure of one row in which every tag reads."""
    projection, count = evidence.projection, len(setup.tags)
    observable, redundant = projection.reduction.observable, evidence.testable[0, :count]
    sigmas = np.where(setup.exact, 1.0, projection.sigmas[0, :count] / own)
    left = np.where(redundant | (own < 1), np.minimum(projection.variances()[0, :count] / sigmas**2, 1), 1.0)
    table = [
        {"tag": name, "adjustability": float(1 - np.sqrt(share)), "detectability": float(np.sqrt(1 - share))}
        for name, share in zip(setup.tags, left, strict=True)
    ]
    groups = [[setup.tags[each] for each in group if each < count] for group in look_alikes(evidence)]
    groups = [group for group in groups if len(group) > 1]
    remarks = [f"Degrees of redundancy: {projection.rank}.", *remarks]
    remarks += [
        f"A fault in one of {first_few(group, 8)} cannot be told from a fault in another." for group in groups[:10]
    ]
    remarks += [f"There are {len(groups) - 10} more such groups."] if len(groups) > 10 else []
    kpis = appended(setup.kpis, evidence, evidence.values(evidence.errors), evidence.errors)[0][0, len(observable) :]
    return Structure(
        unobservable=[setup.variables[place].name for place in setup.unmeasured[~observable[count:]]],
        non_redundant=[setup.tags[column] for column in np.flatnonzero(~redundant & ~setup.exact)],
        table=table,
        remarks=[*remarks, *_best_new_meter(evidence, setup)],
        undetermined=[name for name, value in zip(setup.kpis.names, kpis, strict=True) if np.isnan(value)]
        * (not observable.all()),
        advice=advise(evidence, setup, own),
    )


def _best_new_meter(evidence: Evidence, setup: Setup) -> list[str]:
    """The one that makes the most variables observable; else the most meters redundant; else the least variance."""
    projection, count = evidence.projection, len(setup.tags)
    reduction, names = projection.reduction, [setup.variables[place].name for place in setup.wanted]
    if not reduction.observable.all():
        slack = sparse.lil_array(reduction.slack)
        alike: dict[object, list[str]] = {}
        for place in np.flatnonzero(~reduction.observable):
            direction = tuple(f"{entry / slack.data[place][0]:.6g}" for entry in slack.data[place])
            alike.setdefault((tuple(slack.rows[place]), direction), []).append(names[place])
        gained = max(alike.values(), key=len)
        return [f"The best new meter is on {gained[0]}: it would make {first_few(gained, 8)} observable."]
    unchecked = np.flatnonzero(~evidence.testable[0, :count] & ~setup.exact)
    if len(unchecked) and len(setup.unmeasured):
        parts = sparse.csr_array(abs(reduction.outputs[count:][:, unchecked]) * projection.sigmas[0, unchecked])
        checks = parts * (1 / np.sqrt(projection.variances()[0, count:] + 1e-300))[:, None] > 1e-6
        best = int(checks.sum(axis=1).argmax())
        if gained := [setup.tags[each] for each in unchecked[as_array(sparse.csr_array(checks)[[best]])[0]]]:
            return [f"The best new meter is on {names[count + best]}: it would make {first_few(gained, 8)} redundant."]
    if len(unchecked):
        return [f"The best new meter is a second one beside {setup.tags[unchecked[0]]}, which nothing checks."]
    if len(names) * max(len(names), projection.count) > MAX_COVARIANCE:
        return []
    root, values = projection.root(), evidence.values(evidence.errors)[0]
    variances = (root**2).sum(axis=1) + 1e-300
    # Where there is a meter, the new one is its twin.
    noise = np.concatenate((projection.sigmas[0, :count], NEW_METER * np.abs(values[count:]))) ** 2
    gains = ((root @ root.T) ** 2 / variances[:, None]).mean(axis=0) / (variances + noise)
    if getattr(setup.model, "streams", None):  # A plant's efficiencies and duties take no meter.
        gains[count:] *= np.isin(range(count, len(names)), list(new_meters(setup, values, noise[:count] ** 0.5)))
    best = int(gains.argmax())
    kind = (
        f"a second one like {setup.tags[best]}"
        if best < count
        else f"on {names[best]}, with a sigma of {NEW_METER:.0%}"
    )
    return [f"The best new meter is {kind}: it would cut the estimates' variances by {gains[best]:.0%} on average."]
