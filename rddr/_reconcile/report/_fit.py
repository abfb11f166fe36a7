"""The global test, and the rows that were not solved."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtri

from rddr._base._wording import count, moments
from rddr._output._figures import BLUE, RED, dots, line, time_axis
from rddr._output._page import Block, Heading, Plot, Section, Table, Text
from rddr._reconcile.report._wording import unsolved

if TYPE_CHECKING:
    from rddr._reconcile._result import Result

MOST_REASONS = 50


def global_test(result: Result) -> Section:
    """Each row's chi-square beside the value that a sound row passes once in twenty."""
    chi2, dof = result.samples["chi2"].to_numpy(float), result.samples["dof"].to_numpy(float)
    tested = (dof > 0) & np.isfinite(chi2)
    limit = np.full(len(dof), np.nan)
    degrees, which = np.unique(dof[tested], return_inverse=True)
    limit[tested] = chdtri(degrees, 0.05)[which]
    blocks: list[Block] = []
    if tested.sum() == 1:
        value, bound = chi2[tested][0], limit[tested][0]
        outcome = "The readings pass." if value <= bound else "The readings fail: they disagree with the model."
        freedom = f"{count(int(degrees[0]), 'degree')} of freedom"
        blocks.append(Text(f"Chi-square is {value:.4g} on {freedom}, and its 95 % limit is {bound:.4g}. {outcome}"))
    elif tested.any():
        over = int((chi2 > limit).sum())
        blocks.append(
            Text(
                f"{over:,} of {count(int(tested.sum()), 'sample')} ({100 * over / tested.sum():.1f} %) are over the "
                "95 % limit. With the model and the sigmas right, about one in twenty is, and gross errors add more."
            )
        )
        x, axis = time_axis(result.samples.index)
        # A logarithmic axis would give a perfect row most of the plot.
        shown = np.where(tested, np.maximum(chi2, limit / 1000), np.nan)
        traces = [dots(x, shown, "chi-square", BLUE), line(x, limit, "95 % limit", RED, dash="dash", width=1)]
        blocks.append(Plot({"data": traces, "layout": {"xaxis": axis, "yaxis": {"type": "log", "dtick": 1}}}, 260))
    return Section("Global test", [*blocks, *_unsolved(result)])


def _unsolved(result: Result) -> list[Block]:
    failed, skipped = unsolved(result)
    reasons = [*failed.most_common(MOST_REASONS), *skipped.most_common(MOST_REASONS)]
    if not reasons:
        return []
    status, times = result.samples["status"], result.samples.index
    rows = [[reason, number, *moments(times[status == reason][[0, -1]])] for reason, number in reasons]
    aside = "samples.csv has the status of each"
    return [Heading("Samples without an estimate", aside), Table(["Reason", "Samples", "First", "Last"], rows)]
