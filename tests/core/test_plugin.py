"""The helpers of `rddr.plugin`, against values worked out by hand."""

import numpy as np
import pytest

import rddr
from rddr import plugin


def test_a_difference_has_no_offset():
    assert plugin.to_unit("15 degC", "K") == pytest.approx(288.15)
    assert plugin.to_unit("15 degC", "K", difference=True) == pytest.approx(15)
    with pytest.raises(rddr.InputError, match="does not convert"):
        plugin.to_unit("15 kg", "K")


def test_the_linear_step_is_the_mean_unless_a_margin_stops_it():
    def step(most):
        readings = np.array([1.0, 2.0, 6.0])
        evaluation = plugin.Evaluation(-readings, np.array([most]), np.ones((3, 1)), -np.ones((1, 1)))
        return plugin.fit_linearised(evaluation, np.ones_like).step

    assert step(10.0) == pytest.approx([3])
    assert step(2.5) == pytest.approx([2.5])


def test_a_feasible_step_moves_most_where_the_curvature_is_least():
    factor = plugin.curvature_factor(np.eye(2), np.array([1.0, 4.0]))
    assert factor == pytest.approx(np.diag([1, 2]))
    # The least x² + 4y² with x + y >= 5.
    assert plugin.feasible_step(np.zeros(2), factor, np.array([-5.0]), np.ones((1, 2))) == pytest.approx([4, 1])
