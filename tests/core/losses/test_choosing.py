"""Naming an estimator, wrongly or from a plugin."""

from importlib.metadata import EntryPoint

import numpy as np
import pytest

from rddr import Estimator, InputError
from rddr._base import _plugins
from rddr._losses import catalogue, make_estimator


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("welsh",), "Did you mean 'welsch'"),
        (("Tukey",), "Did you mean 'biweight'"),
        (("huber", 95), "such as 0.95"),
        (("huber", float("nan")), "such as 0.95"),
        (("huber", 0.5), "gives from 0.63"),
        (("huber", None, {"k": 1}), "no constant 'k'. Choose from: c"),
        (("huber", None, {"c": 0}), "above 0"),
        (("huber", None, {"c": "2"}), "must be a number"),
        (("huber", 0.99, {"c": 1.345}), "efficiency of 0.9500, not 0.99"),
        (("wls", None, {"c": 1}), "has no constants"),
        (("hampel", None, {"a": 2, "b": 1}), "a no larger than b"),
        (("contaminated-normal", None, {"p": 1}), "p below 1"),
        (("collins", None, {"q": 1}), "follows from its other constants, which give 1.5908"),
        (("barron", None, {"a": 3}), "a of 2 or less"),
        (("lqq", None, {"s": 1}), "s above 1"),
    ],
)
def test_a_wrong_choice_gets_its_remedy(arguments, message):
    with pytest.raises(InputError, match=message):
        make_estimator(*arguments)


def test_case_and_separators_do_not_matter():
    assert make_estimator("Contaminated Normal").name == make_estimator("contaminated_normal").name


def test_one_efficiency_can_be_given_to_every_estimator():
    assert {make_estimator(name, 0.9).name for name in catalogue()} == set(catalogue())


def test_constants_that_are_given_are_held_while_the_rest_is_tuned():
    estimator = make_estimator("contaminated-normal", 0.97, {"b": 20})
    assert estimator.constants["b"] == 20
    assert estimator.efficiency == pytest.approx(0.97)


class Arctangent(Estimator):
    convex = True

    def __init__(self, c=1.0):
        self.c = c

    def rho(self, x):
        return x * np.arctan(x / self.c) - self.c / 2 * np.log1p((x / self.c) ** 2)

    def psi(self, x):
        return np.arctan(x / self.c)

    def psi_derivative(self, x):
        return self.c / (self.c**2 + x**2)


def test_a_plugin_is_listed_and_made_and_a_broken_one_harms_nobody(monkeypatch):
    values = {"arctangent": f"{__name__}:Arctangent", "broken": "no_such_module:Estimator"}
    points = {name: EntryPoint(name, value, "rddr.estimators") for name, value in values.items()}
    monkeypatch.setattr(_plugins, "registered", lambda kind: points)
    assert {"arctangent", "broken", "huber"} <= set(catalogue())
    estimator = make_estimator("arctangent", constants={"c": 2})
    assert estimator.name == "arctangent"
    assert estimator.weight(np.array([0, 2])) == pytest.approx([1, np.pi / 4])
    with pytest.raises(InputError, match="efficiency"):
        make_estimator("arctangent", 0.9)
    with pytest.raises(InputError, match="does not load"):
        make_estimator("broken")


@pytest.mark.parametrize(
    ("method", "slip", "message"),
    [
        ("psi", lambda self, x: 2 * np.arctan(x), "not the derivative"),
        ("psi_derivative", lambda self, x: 0 * x, "at 0"),
    ],
)
def test_a_slip_in_the_calculus_of_a_plugin_is_named(monkeypatch, method, slip, message):
    point = EntryPoint("mine", f"{__name__}:Arctangent", "rddr.estimators")
    monkeypatch.setattr(_plugins, "registered", lambda kind: {"mine": point})
    monkeypatch.setattr(Arctangent, method, slip)
    with pytest.raises(InputError, match=message):
        make_estimator("mine")
