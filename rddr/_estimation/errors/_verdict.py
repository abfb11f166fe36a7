"""The two answers that open a report: whether the model fits, and which instruments are suspect."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, chdtrc, erfc

from rddr._base._wording import count, percent, plus_minus
from rddr._case._case import HALF_WIDTH
from rddr._contracts._model import Array
from rddr._estimation._engine import OUTLIER_CUTOFF, Flag
from rddr._estimation.errors._findings import Finding, Findings

FALSE_FLAGS = float(erfc(OUTLIER_CUTOFF / 2**0.5))
FEW_ROWS = 20
"""With fewer, the spread of the residuals says little, and the global test decides."""
GROSS = 5.0
"""A residual that chance does not give in a few rows."""
THROUGHOUT = 0.9
"""With this share of its readings in lasting faults, a tag has not shown that the case describes it rightly."""
_SAMPLED_ROWS = 2000


def judge_fit(
    residuals: Array,
    flags: NDArray[np.int8],
    chi2: Array,
    dof: Array,
    upsets: int,
    groups: Sequence[Sequence[int]],
    checks: int,
) -> dict[str, Any]:
    """`summary["fit"]`.

    `groups` holds the columns of tags that cannot be told apart, which count as one. `checks` is the number of
    readings in a row beyond those that the model needs.
    """
    every = -(-len(flags) // _SAMPLED_ROWS)
    residuals, flags = residuals[::every], flags[::every]
    checked = np.isfinite(residuals)
    if not checked.any():
        reason = "No reading is checked by another, so the fit cannot be judged. Add tags that the model ties together."
        return {"verdict": "unchecked", "reason": reason, "ratio": None, "flagged": None}
    lasting = (flags == Flag.BIAS) | (flags == Flag.DRIFT)
    healthy = checked & ~lasting & (flags != Flag.FROZEN)
    ratio = float(np.median(np.abs(residuals[healthy if healthy.any() else checked])) / 0.6745) ** 2
    flagged = float((flags[checked] != Flag.OK).mean())
    spikes = float((flags[checked] == Flag.OUTLIER).mean())
    for group in groups:
        lasting[:, group[0]], lasting[:, group[1:]] = lasting[:, group].any(axis=1), False
    together, tags = int(lasting.sum(axis=1).max()), int(checked.any(axis=0).sum())
    times = f"{min(ratio, 1e12) ** 0.5:,.2f} times"
    remedy = "Check the model's parameters, the tags' units and their sigmas."

    if together >= 3 and (4 * together >= tags or together >= 10):
        verdict = "poor"
        reason = f"{together} instruments disagree with the model at once, so suspect the model before them. {remedy}"
    elif len(flags) < FEW_ROWS:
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
    elif upsets:
        verdict, reason = "doubtful", ""
    else:
        verdict = "good"
        reason = f"The sound readings scatter about the model {times} as widely as their sigmas say."
        reason += " The sigmas look too large, so the bands are too wide." * (ratio < 0.3)
    if upsets and verdict == "doubtful":
        reason += (
            f" The plant's state left the model's course {count(upsets, 'time')}, and was picked up again from the "
            "readings. Look for a leak or a disturbance that the model lacks, or a drift in an input's only meter."
        )
    return {"verdict": verdict, "reason": reason.strip(), "ratio": min(ratio, 1e300), "flagged": flagged}


def name_suspects(
    tags: Sequence[str], findings: Findings, flags: NDArray[np.int8], units: Mapping[str, str], times: Sequence[Any]
) -> dict[str, str]:
    """A sentence on each tag with a lasting fault, or more outliers than chance gives; the worst first."""
    ranked = []
    for column in np.unique(findings.columns).tolist():
        tag, lasting = tags[column], findings.of(column, outliers=False)
        outliers = np.count_nonzero(flags[:, column] == Flag.OUTLIER.value)
        read = np.count_nonzero(flags[:, column] != Flag.MISSING.value)
        spikes = findings.of(column, outliers=True) if read < FEW_ROWS else []
        sentences = []
        if lasting:
            longest = max(lasting, key=lambda each: each.last - each.first)
            sentences.append(f"{_describe(longest, units[tag])} from {times[longest.first]} to {times[longest.last]}.")
            if others := len(lasting) - 1:
                sentences.append(f"It has {count(others, 'more lasting fault')}.")
            if np.isin(flags[:, column], (Flag.BIAS, Flag.DRIFT)).sum() >= THROUGHOUT * read:
                sentences.append("It hardly ever agrees, so check its unit and the model too.")
        if outliers and bdtrc(outliers - 1, read, FALSE_FLAGS) < (
            0.05 if read < FEW_ROWS and outliers > 1 else 0.001 + 0.01 * (read < 2)
        ):
            if read == 1:
                sentences.append(f"{_describe(spikes[0], units[tag])}.")
            else:
                sentences.append(
                    f"{outliers:,} of {read:,} readings are outliers; chance gives about {FALSE_FLAGS * read:,.0f}."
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
