"""VDI 2048, and the collected networks."""

import json

import numpy as np
import pytest

import rddr
from steady_cases import run


def test_vdi_2048_example():
    """The values of VDI 2048 part 1 (2000), and the local tests of the OpenModelica User's Guide."""
    result = rddr.reconcile("vdi2048")
    values = [44.696, 44.123, 44.643, 44.386, 0.524, 70.005, 10.364, 3.744, 4.391, 18.499, 2.092]
    widths = [1.611, 1.611, 0.425, 0.424, 0.105, 0.615, 0.133, 0.057, 0.057, 0.137, 0.272]
    local = [1.58381, 1.58381, 0.40853, 0.40853, 0.0295873, 0.08913, 0.00387312, 0.00257972, 0.00257972, 0.0161013, 0]
    assert list(result.reconciled.iloc[0]) == pytest.approx(values, abs=5e-4)
    assert list(1.96 * result.sigma.iloc[0]) == pytest.approx(widths, abs=5e-4)
    unmeasured = result.unmeasured.iloc[0]
    for name, expected in {"mFD1": (88.714, 0.613), "mFD3": (88.714, 0.613), "mHDANZ": (18.499, 0.137)}.items():
        assert (unmeasured[name], 1.96 * unmeasured[f"{name}.sigma"]) == pytest.approx(expected, abs=5e-4)
    last = result.summary["details"]["last_row"]
    assert [line["local_test"] for line in last["vdi2048"]] == pytest.approx(local, rel=4e-6)
    assert [line["half_width"] for line in last["vdi2048"]] == pytest.approx(widths, abs=5e-4)
    assert last["tests"]["global"] == pytest.approx({"chi2": 2.537045, "dof": 3, "limit": 7.81473}, abs=1e-5)
    assert result.summary["non_redundant"] == ["mD"]


def test_collected_networks(shared):
    for name, problem in json.loads((shared / "public" / "linear-networks.json").read_text()).items():
        matrix, sigmas = np.array(problem["A"]), np.sqrt(problem["variance"])
        ends = [
            ["".join(f"N{node}" for node in np.flatnonzero(column == sign)) for sign in (-1, 1)] for column in matrix.T
        ]
        case = rddr.Case(
            model={"kind": "network", "streams": {f"S{place}": each for place, each in enumerate(ends)}},
            tags={f"S{place}": {"sigma": sigma} for place, sigma in enumerate(sigmas)},
            reconcile={"estimator": "wls"},
        )
        result = run(case, problem["measured"])
        gaps = np.abs(result.reconciled.iloc[0] - problem["reference_reconciled"])
        assert (gaps < (0.005 if name == "P1" else 1e-3 * sigmas)).all(), name
        assert result.samples["chi2"].iloc[0] == pytest.approx(problem["computed_here"]["chi2"])
