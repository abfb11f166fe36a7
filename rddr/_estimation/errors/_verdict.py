"""The two answers that open a report: whether the model fits, and which instruments are suspect."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, chdtrc, erfc

from rddr._base._wording import count, first_few, percent, plus_minus
from rddr._case._case import HALF_WIDTH
from rddr._case._setup import Setup
from rddr._contracts._model import Array
from rddr._estimation._engine import Flag, outlier_cutoff
from rddr._estimation.errors._findings import Finding, Findings
from rddr._estimation.errors._knowledge import Knowledge
from rddr._estimation.errors._parameter_findings import instead
from rddr._numerics._robust_scale import robust_sigma

FEW_ROWS = 20
"""With fewer, the spread of the residuals says little, and the global test decides."""
GROSS = 5.0
"""A residual that chance does not give in a few rows."""
THROUGHOUT = 0.9
"""With this share of its readings in lasting faults, a tag has not shown that the case describes it rightly."""
EVERYDAY_OUTLIERS = 0.015
"""The share of spikes that a sound meter may have."""
_SAMPLED_ROWS = 2000


def model_doubts(
    setup: Setup,
    known: Knowledge,
    parameters: Mapping[str, Sequence[Mapping[str, Any]]],
    balances: Sequence[Mapping[str, Any]],
    abandoned: int,
) -> list[str]:
    """A sentence on each way in which the error model has had to depart from the case's model."""
    doubts, assumed = [], {each.name for each in known.parameters if each.assumed}
    if states := list(dict.fromkeys(each["state"] for each in balances)):
        doubts.append(f"{first_few(states, 4)} left the model's course {count(len(balances), 'time')}.")
    if states := [name for name, rows in known.terms if not rows]:
        doubts.append(f"The balance of {first_few(states, 4)} needs a term that changes with it.")
    if known.noisy:
        doubts.append(f"{first_few(known.noisy, 4)} had to be given process noise to follow the readings.")
    if tags := list(dict.fromkeys(each.subject for each in known.changes if each.doubts_model)):
        doubts.append(f"An error in the model's balances would explain {first_few(tags, 4)} about as well as a fault.")
    if doubts:
        doubts.append("Look for a leak, a dead time or a term that the model lacks.")
    doubts += [
        f"{name} acts about {count(max(round(rows), 1), 'row')} late, which the model does not allow for."
        for name, rows in known.terms
        if rows
    ]
    # A parameter that is right to within the few per cent that were allowed for is no reason for doubt.
    wrong = [
        name
        for name, found in parameters.items()
        if name in assumed and any(each["kind"] != "offset" or abs(each["share"] or 1) > 0.03 for each in found)
    ]
    if wrong:
        doubts.append(f"The model fits only with other values of {first_few(wrong, 4)}, which were estimated.")
    if abandoned:
        doubts.append(f"The run lost the plant {count(abandoned, 'time')}, and began again from the readings.")
    return doubts


def crowded_nodes(setup: Setup, flags: NDArray[np.int8]) -> list[str]:
    """A sentence on the nodes at which three meters or more are faulty at once, which chance seldom gives."""
    streams, around = getattr(setup.model, "streams", {}), defaultdict(list)
    lasting = (flags == Flag.BIAS.value) | (flags == Flag.DRIFT.value)
    for column in np.flatnonzero(lasting.any(axis=0)).tolist():
        for node in filter(None, streams.get(setup.variables[setup.measured[column]].name, ())):
            around[node].append(column)
    if not (nodes := [node for node, columns in around.items() if lasting[:, columns].sum(axis=1).max() > 2]):
        return []
    return [f"Several meters around {first_few(nodes, 4)} disagree at once. Check those streams in the model."]


def judge_fit(
    residuals: Array,
    flags: NDArray[np.int8],
    chi2: Array,
    dof: Array,
    doubts: Sequence[str],
    groups: Sequence[Sequence[int]],
    checks: int,
) -> dict[str, Any]:
    """`summary["fit"]`.

    `groups` holds the columns of tags that cannot be told apart, which count as one. `checks` is the number of
    readings in a row beyond those that the model needs.
    """
    # Rows are sampled among those with a checked reading, and at no fixed step: a tag may be read every tenth row.
    rows = np.flatnonzero(np.isfinite(residuals).any(axis=1)) if len(flags) >= FEW_ROWS else np.arange(len(flags))
    if len(rows) > _SAMPLED_ROWS:
        rows = np.random.default_rng(0).choice(rows, _SAMPLED_ROWS, replace=False)
    few, residuals, flags = len(flags) < FEW_ROWS, residuals[rows], flags[rows]
    checked = np.isfinite(residuals)
    if not checked.any():
        reason = "No reading is checked by another, so the fit cannot be judged. Add tags that the model ties together."
        return {"verdict": "unchecked", "reason": reason, "ratio": None, "flagged": None}
    lasting = (flags == Flag.BIAS) | (flags == Flag.DRIFT)
    healthy = checked & ~lasting & (flags != Flag.FROZEN)
    ratio = float(robust_sigma(residuals[healthy if healthy.any() else checked])) ** 2
    flagged = float((flags[checked] != Flag.OK).mean())
    spikes = float((flags[checked] == Flag.OUTLIER).mean())
    for group in groups:
        lasting[:, group[0]], lasting[:, group[1:]] = lasting[:, group].any(axis=1), False
    together, tags = int(lasting.sum(axis=1).max()), int(checked.any(axis=0).sum())
    times = f"{min(ratio, 1e12) ** 0.5:,.2f} times"
    remedy = "Check the model's parameters, the tags' units and their sigmas."

    if together >= 3 and 4 * together >= tags:
        verdict = "poor"
        reason = f"{together} instruments disagree with the model at once, so suspect the model before them. {remedy}"
    elif few:
        # A few rows with a gross error each say nothing against a model that the rest bear out.
        gross = ((flags != Flag.OK) & (np.abs(residuals) > GROSS)).any(axis=1)
        tested = np.isfinite(chi2) & (dof > 0) & ~(gross & (4 * gross.sum() <= len(gross)))
        total, freedom = float(chi2[tested].sum()), int(dof[tested].sum())
        passes = not freedom or chdtrc(freedom, total) > 0.05
        verdict = "good" if passes else "doubtful"
        reason = f"The readings {'pass' if passes else 'fail'} the global test at 95 %"
        reason += f" (chi-square {total:.4g}, {freedom} degrees of freedom)."
        reason += "" if passes else " An instrument is wrong, or the model is."
    elif ratio > 2 or spikes > 0.12:
        verdict = "poor" if ratio > 4 or spikes > 0.25 else "doubtful"
        reason = f"The readings scatter {times} as widely as their sigmas say; {percent(spikes)} are outliers. {remedy}"
    elif together >= 2 and 2 * together >= tags:
        verdict = "doubtful"
        reason = f"{together} of {tags} instruments disagree with the model at once, so it may be at fault. {remedy}"
    elif together >= 2 and 2 * together > checks:
        # It takes two checks to locate one fault. With fewer, offsets can be found that make any model fit.
        verdict = "doubtful"
        reason = (
            f"{together} instruments disagree with the model at once, which is too many for the readings to tell "
            f"them from a fault of the model. {remedy}"
        )
    else:
        verdict = "good"
        reason = f"The sound readings scatter about the model {times} as widely as their sigmas say."
        reason += " The sigmas look too large, so the bands are too wide." * (ratio < 0.15)
    if doubts:
        verdict, reason = ("doubtful", "") if verdict == "good" else (verdict, reason)
        reason = " ".join((reason, *doubts))
    return {"verdict": verdict, "reason": reason.strip(), "ratio": min(ratio, 1e300), "flagged": flagged}


def name_suspects(
    setup: Setup, findings: Findings, flags: NDArray[np.int8], times: Sequence[Any], excused: Sequence[str]
) -> dict[str, str]:
    """A sentence on each tag with a lasting fault, or more outliers than chance gives; the worst first.

    The outliers of the `excused` tags are put down to the model, which is in doubt and is their only check.
    """
    ranked, tags, units = [], setup.tags, setup.units
    false_flags = float(erfc(outlier_cutoff(setup.settings.alpha) / 2**0.5))
    for column in np.unique(findings.columns).tolist():
        tag, lasting = tags[column], findings.of(column, outliers=False)
        outliers = np.count_nonzero(flags[:, column] == Flag.OUTLIER.value) * (tag not in excused)
        read = np.count_nonzero(flags[:, column] != Flag.MISSING.value)
        spikes = findings.of(column, outliers=True) if read < FEW_ROWS else []
        sentences = []
        if lasting:
            longest = max(lasting, key=lambda each: each.last - each.first)
            period = f"from {times[longest.first]} to {times[longest.last]}"
            sentences.append(f"{_describe(longest, units[tag])} {period}.{instead(longest.rivals)}")
            if others := len(lasting) - 1:
                sentences.append(f"It has {count(others, 'more lasting fault')}.")
            if np.isin(flags[:, column], (Flag.BIAS, Flag.DRIFT)).sum() >= THROUGHOUT * read:
                sentences.append("It hardly ever agrees, so check its unit and the model too.")
        # Noise that has memory gives its outliers in runs.
        runs = np.count_nonzero((findings.columns == column) & (findings.kinds == Flag.OUTLIER.value))
        events = max(runs, outliers // 4) if setup.learns and read >= FEW_ROWS else outliers
        usual = false_flags + EVERYDAY_OUTLIERS * (setup.learns and read >= FEW_ROWS)
        if outliers and bdtrc(events - 1, read, min(usual, 1.0)) < (
            0.05 if read < FEW_ROWS and outliers > 1 else 0.001 + 0.01 * (read < 2)
        ):
            if read == 1:
                sentences.append(f"{_describe(spikes[0], units[tag])}.")
            else:
                sentences.append(
                    f"{outliers:,} of {read:,} readings are outliers; chance gives about {false_flags * read:,.0f}."
                )
        else:
            gross = [each for each in spikes if abs(each.size) * HALF_WIDTH > GROSS * each.half_width]
            sentences += [f"{_describe(each, units[tag])} at {times[each.first]}." for each in gross[:1]]
        if sentences:
            ranked.append((sum(each.last - each.first + 1 for each in lasting), outliers, tag, " ".join(sentences)))
    return {tag: text for _, _, tag, text in sorted(ranked, key=lambda each: each[:2], reverse=True)}


def _describe(finding: Finding, unit: str) -> str:
    if finding.kind == Flag.FROZEN:
        return "Frozen"
    if not isfinite(finding.size + finding.half_width):
        return "Fails its test"
    if finding.kind == Flag.DRIFT and abs(finding.size) < finding.half_width:
        return "Has an offset that fades away"  # A drift's size is that at its end.
    amount = f"{plus_minus(abs(finding.size), finding.half_width)} {unit}".rstrip()
    return (
        f"{'Drifts to' if finding.kind == Flag.DRIFT else 'Reads'} {amount} too {'high' if finding.size > 0 else 'low'}"
    )
