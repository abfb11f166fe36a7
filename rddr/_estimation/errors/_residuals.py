"""Judging one row's readings against its estimates."""

import numpy as np

from rddr._contracts._model import Array
from rddr._estimation._engine import Flag, Rows
from rddr._estimation.errors._belief import Belief
from rddr._estimation.errors._hypotheses import Events
from rddr._estimation.errors._model import ErrorModel
from rddr._estimation.errors._tuning import Effect


def judge_readings(
    model: ErrorModel,
    belief: Belief,
    believed: Events,
    offsets: Array,
    readings: Array,
    sigmas: Array,
    weights: Array,
    rows: Rows,
) -> None:
    """Write the residuals, the discrepancies and the outliers of a single row, whose estimates are in `rows`.

    `offsets` are the meters' estimated ones, in sigmas.
    """
    tags, channels = len(readings), believed.channel[believed.onset == belief.clock]
    outliers = np.zeros(model.meters, bool)
    outliers[model.subject[channels[model.part[channels] == Effect.OUTLIER]] - model.plant] = True
    # A reading pulls the estimate towards itself; taking that pull out compares it with all the others.
    variances, sound = (rows.sigmas[0, :tags] / sigmas) ** 2, (~outliers & (belief.faults[:, 0] == 0))[:tags]
    if model.learns and model.states:
        # About half of such an estimate's variance is that of the offsets, which one reading hardly moves.
        variances = np.where(sound, np.minimum(variances / 2, 0.5), variances)
    share = 1 - sound * weights * (np.minimum(variances, 0.75) if model.events or model.learns else variances)
    share[share <= 1e-6] = np.nan
    adjustments = readings - rows.values[0, :tags]
    rows.discrepancies[0] = adjustments / share
    rows.residuals[0] = residuals = adjustments / sigmas / np.sqrt(share * (share + variances))
    # The test of an outlier's hypothesis, by the stated sigma: a reading within that is sound, however quiet its meter.
    rows.flags[0] = np.abs(residuals * (1 - offsets[:tags] * sigmas / adjustments)) > model.cutoff


def flag_faults(belief: Belief, sigmas: Array, rows: Rows) -> Array:
    """Flag the faulty meters in a single row. Returns their offsets."""
    offsets, slopes = belief.faults[: len(sigmas)].T
    if not np.count_nonzero(offsets):
        return offsets
    rows.flags[0, offsets != 0] = np.where(slopes, Flag.DRIFT, Flag.BIAS)[offsets != 0]
    return np.nan_to_num(offsets * sigmas)
