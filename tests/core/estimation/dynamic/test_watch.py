"""An offset that is taken off a meter must not outlive the evidence for it."""

import numpy as np

from rddr._estimation._engine import Rows
from rddr._estimation.errors._watch import Watch


def offsets_after(errors):
    """Each row's offsets, where each reading differs from what the others say by its error, with a sigma of 1."""
    watch, offsets = Watch(np.zeros(errors.shape[1], bool)), []
    for row in errors + np.random.default_rng(0).normal(0, 0.05, errors.shape):
        corrected, _ = watch.correct(row, np.ones(len(row)))
        verdict = Rows.blank(1, len(row), len(row))
        verdict.discrepancies[0] = verdict.residuals[0] = corrected
        watch.learn(verdict, np.ones(len(row), bool))
        offsets.append(watch.offsets)
    return np.array(offsets)


def test_a_passing_lag_is_not_taken_off_but_a_steady_lean_is():
    errors = np.zeros((50, 4))
    errors[20:31, 0] = 1.95
    assert not offsets_after(errors).any()
    errors[20:, 0] = 1.85
    np.testing.assert_allclose(offsets_after(errors)[-1], [1.85, 0, 0, 0], atol=0.3)


def test_a_slight_offset_is_given_up_before_a_second_tag_is_blamed():
    errors = np.zeros((40, 4))
    errors[5:, 0], errors[30:, 1] = 2.5, 8
    offsets = offsets_after(errors)
    assert offsets[30, 0] > 2
    assert not offsets[36].any()


def test_a_mended_meter_is_trusted_after_two_readings_but_not_after_one():
    errors = np.zeros((50, 4))
    errors[5:40, 0], errors[25, 0] = 5, 0
    offsets = offsets_after(errors)[:, 0]
    np.testing.assert_allclose(offsets[12:42], 5, atol=0.2)
    assert not offsets[42:].any()
