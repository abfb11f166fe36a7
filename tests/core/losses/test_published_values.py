"""The estimators against de Menezes (2021), statsmodels and SciPy."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

from rddr._losses import make_estimator

CHECK_VALUES = list(csv.DictReader(Path(__file__).with_name("check_values.csv").read_text().splitlines()[1:]))
GRID = np.linspace(-12, 12, 961) + 1e-4


@pytest.fixture(scope="module")
def table(shared):
    return list(csv.DictReader((shared / "estimators" / "tuning-constants.csv").read_text("utf-8").splitlines()))


def density(x):
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def parse(text):
    return {key: float(value) for key, value in (item.split("=") for item in text.split(";") if item)}


def test_tuning_gives_the_recomputed_constants(table):
    rows = [row for row in table if row["constants_recomputed"]]
    assert len(rows) > 180
    for row in rows:
        level, expected = float(row["efficiency_level"]), parse(row["constants_recomputed"])
        assert make_estimator(row["estimator"], constants=expected).efficiency == pytest.approx(level, abs=1e-6), row
        assert make_estimator(row["estimator"], level).constants == pytest.approx(expected, rel=1e-6), row


def test_the_printed_constants_give_their_level(table):
    rows = [row for row in table if row["status"] == "reproduces"]
    assert len(rows) > 171
    for row in rows:
        level = 2 / np.pi if row["estimator"] == "lav" else float(row["efficiency_level"])  # Printed to two digits.
        estimator = make_estimator(row["estimator"], constants=parse(row["constants_published"]))
        assert estimator.efficiency == pytest.approx(level, abs=5e-4), row


@pytest.mark.parametrize(
    ("name", "level", "expected"),
    [
        ("fair", 0.95, {"c": 1.399776831}),
        ("welsch", 0.95, {"c": 2.984637176}),
        ("hampel", 0.90, {"a": 1.105233041}),
        ("collins", 0.95, {"a": 1.65145901, "q": 1.590796619, "D": 3.894797324}),
    ],
)
def test_the_worked_examples(name, level, expected):
    constants = make_estimator(name, level).constants
    assert {key: constants[key] for key in expected} == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "constants", "efficiency"),
    [
        ("wls", {}, 1),
        ("lav", {}, 2 / np.pi),
        ("l1-l2", {}, 0.957455),
        ("hampel", {"a": 1.35, "b": 2.70, "c": 5.40}, 0.945926),
        ("xie", {"c": 1.7134}, 0.909665),
        ("kong", {"c": 0.2}, 0.740277),
        ("barron", {"a": 1, "c": 1.287099}, 0.95),
        ("barron", {"a": 0, "c": 1.686412}, 0.95),
        ("barron", {"a": -2, "c": 1.893709}, 0.95),
        ("barron", {"a": 2, "c": 3}, 1),
        ("generalized-t", {"p": 2, "q": 5.687973}, 0.95),
    ],
)
def test_known_efficiencies(name, constants, efficiency):
    assert make_estimator(name, constants=constants).efficiency == pytest.approx(efficiency, abs=1e-6)


@pytest.mark.parametrize("row", CHECK_VALUES, ids=lambda row: row["name"])
def test_check_values(row):
    estimator = make_estimator(row["name"])
    found = [*estimator.rho(np.array([1.0, 3.0, 10.0])), estimator.psi(3.0)]
    assert found == pytest.approx([float(row[key]) for key in ("rho_1", "rho_3", "rho_10", "psi_3")], rel=1e-5)
    if row["curvature_0"]:
        assert estimator.psi_derivative(0.0) == pytest.approx(float(row["curvature_0"]), rel=1e-5)
    if row["peak"]:
        assert estimator.psi(float(row["peak"]) - 1e-3) > 0.999 * estimator.psi(GRID).max()
    if row["rejection"]:
        assert estimator.psi(float(row["rejection"]) - 1e-3) > 0 == estimator.psi(float(row["rejection"]) + 1e-3)


@pytest.mark.parametrize(
    ("name", "theirs", "keywords"),
    [
        ("wls", "LeastSquares", {}),
        ("huber", "HuberT", {"t": "c"}),
        ("ramsay", "RamsayE", {"a": "c"}),
        ("andrews", "AndrewWave", {"a": "c"}),
        ("talwar", "TrimmedMean", {"c": "c"}),
        ("hampel", "Hampel", {"a": "a", "b": "b", "c": "c"}),
        ("biweight", "TukeyBiweight", {"c": "c"}),
        ("asad", "TukeyQuartic", {"c": "c"}),
        ("cauchy", "StudentT", {"c": "c"}),
    ],
)
def test_statsmodels_agrees(name, theirs, keywords):
    norms = pytest.importorskip("statsmodels.robust.norms")
    if not hasattr(norms, theirs):
        pytest.skip(f"this statsmodels has no {theirs}")
    ours = make_estimator(name)
    arguments = {key: ours.constants[constant] for key, constant in keywords.items()}
    other = getattr(norms, theirs)(**arguments, **({"df": 1} if name == "cauchy" else {}))
    scale = 2 / 3 if name == "asad" else 1
    assert ours.rho(GRID) == pytest.approx(scale * other.rho(GRID), abs=1e-10)
    assert ours.psi(GRID) == pytest.approx(scale * other.psi(GRID), abs=1e-10)
    assert ours.psi_derivative(GRID) == pytest.approx(scale * other.psi_deriv(GRID), abs=1e-10)
    assert ours.weight(GRID) == pytest.approx(1.0 * other.weights(GRID), abs=1e-10)


@pytest.mark.parametrize(
    "pair",
    [
        ("correntropy", "welsch"),
        ("lorentzian", "geman-mcclure"),
        ("qadir", "biweight"),
        ("lncosh", "logistic"),
        ("zhang", "kong"),
    ],
)
def test_twins_have_one_loss(pair):
    first, second = map(make_estimator, pair)
    assert first.loss(GRID) == pytest.approx(second.loss(GRID), abs=1e-9)
    assert first.weight(GRID) == pytest.approx(second.weight(GRID), abs=1e-9)


@pytest.mark.parametrize("name", ["welsch", "ggw", "collins", "lqq", "optimal", "hyperbolic-tangent"])
@pytest.mark.parametrize("level", [0.8, 0.97])
def test_an_unpublished_level_against_adaptive_quadrature(name, level):
    psi = make_estimator(name, level).psi
    slope = quad(lambda x: 2 * x * psi(x) * density(x), 0, 10, epsabs=1e-6, limit=200)[0]
    spread = quad(lambda x: 2 * psi(x) ** 2 * density(x), 0, 10, epsabs=1e-6, limit=200)[0]
    assert slope**2 / spread == pytest.approx(level, abs=1e-4)
