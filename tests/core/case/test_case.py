"""A mistake in a case names the place and the remedy."""

import pytest

import rddr
from plants import tank, tank_record


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reconcile.windw": 3}, "reconcile: unknown key 'windw'. Did you mean 'window'"),
        ({"reconcile.window": 0}, "reconcile.window: the value should be greater than or equal to 1, not 0"),
        ({"reconcile.estimator": "welch"}, "reconcile.estimator: .* Did you mean 'welsch'"),
        ({"reconcile.optimizer": "newton"}, "reconcile.optimizer: .* Did you mean 'gauss-newton'"),
        ({"reconcile.optimizer_options.sead": 1}, "optimizer_options: unknown key 'sead'. Did you mean 'seed'"),
        ({"reconcile.estimate": ["h"]}, "h is not a parameter"),
        ({"reconcile.detector": "imt"}, 'reconcile.detector: .* set mode = "steady"'),
        ({"reconcile.strategy_options.order": 2}, 'need strategy = "autoregressive"'),
        ({"model.kind": "equation"}, "model.kind: .* Did you mean 'equations'"),
        ({"tags.h.sigma": -1}, "tags.h.sigma: write a number above 0"),
        ({"tags.h.sigma": "2 percent"}, "tags.h.sigma: write a number, a percentage"),
        ({"tags.h.sigma": 0}, "tags.h: sigma = 0 means exact, which only an input can be"),
        ({"tags.h": {"unit": "m"}}, "tags.h: give the standard deviation as sigma"),
        ({"tags.h": 0.1}, "tags.h: write a table"),
        ({"tags.h.variable": "H"}, "tags.h: the model has no variable 'H'. Did you mean 'h'"),
        ({"variables.h.max": -1}, r"variables.h: min \(0\) is above max"),
        ({"variables.h.start": "kk"}, "variables.h: 'kk' is not a number or a parameter. Did you mean 'k'"),
        ({"format": 2}, "reads format 1, not 2"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(rddr.InputError, match=message):
        rddr.Reconciler(tank().replace(changes))


def test_a_case_file_is_named_in_its_errors(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text("[model\n")
    with pytest.raises(rddr.InputError, match=r"case.toml: this is not valid TOML: .*line 1"):
        rddr.load_case(path)
    with pytest.raises(rddr.InputError, match="Did you mean 'c3-splitter'"):
        rddr.load_case("c3splitter")


def test_a_quoted_key_may_hold_a_point():
    assert "FI1.PV" in tank().replace({'tags."FI1.PV"': {"variable": "F", "sigma": 1}}).tags


def test_a_percentage_sigma_is_of_the_reading_down_to_its_floor():
    _, readings = tank_record([2.0])
    for floor, sigma in ((None, 0.05 * readings["F1"].item()), (0.5, 0.5)):
        case = tank(tags={"F1": {"variable": "F", "sigma": "5%", "sigma_floor": floor}})
        assert rddr.reconcile(case, readings).sigma["F1"].item() == pytest.approx(sigma)


def test_a_stage_that_the_column_lacks_gets_the_range_and_no_look_alike():
    case = rddr.load_case("c3-splitter", {"model.stages": 20})
    with pytest.raises(rddr.InputError, match=r"no variable 'T\[22\]'. .* from T\[1\] to T\[20\]"):
        rddr.reconcile(case)
