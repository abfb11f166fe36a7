import json

import numpy as np
import pandas as pd
import pytest

import rddr
from rddr._cli import main
from rddr._data import read_table
from rddr._tools.screen._derived import derive
from rddr._tools.screen._result import ScreenOptions
from rddr._tools.screen._screening import screen
from rddr_benchmarks._studies._camara_monitoring import EVENTS, plant, tank


def screened(frame, train="2000", **options):
    return screen(read_table(frame), train, ScreenOptions(**{"target": "target"} | options))


def dated(frame):
    return frame.set_axis(pd.date_range("2024-03-01", periods=len(frame), freq="min", name="time"))


@pytest.mark.parametrize(("event", "verdict"), EVENTS.items())
def test_the_verdict(event, verdict):
    found = screened(plant(0, event))
    assert [(term.tag, term.lag) for term in found.terms] == [("tag1", 0), ("tag2", 3)]
    assert [term.coefficient for term in found.terms] == pytest.approx([1, -0.7], abs=0.07)
    assert found.verdict == verdict
    assert [episode.tags for episode in found.episodes] == {"normal": [], "fault": [["tag1"]]}.get(verdict, [[]])
    assert all(abs(episode.first - 1500) < 15 for episode in found.episodes)


def test_a_move_that_the_model_explains_is_an_upset_and_other_tags_are_watched():
    frame = plant(0)
    frame.loc[4000:, ["target", "tag1", "tag7"]] += 5
    found = screened(frame)
    assert found.verdict == "upset"
    assert [signal.tag for signal in found.signals if signal.role == "other"] == ["tag7"]


@pytest.mark.parametrize("tag", ["tag1", "target"])
def test_an_instrument_that_sticks_at_its_mean_is_a_fault(tag):
    frame = plant(0)
    frame.loc[4000:, tag] = 0.0
    found = screened(frame)
    assert (found.verdict, found.episodes[-1].tags) == ("fault", [tag])


def test_the_command_needs_only_a_file(tmp_path, capsys):
    dated(plant(0, "a sensor's bias")).rename(columns={"tag1": "=1+1 <b>"}).to_csv(tmp_path / "plant.csv")
    assert main(["screen", str(tmp_path / "plant.csv"), "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.splitlines()[-1].startswith("Verdict: fault.")
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert (summary["format"], summary["settings"]["target"]) == (1, "target")
    assert summary["episodes"][0]["tags"] == ["=1+1 <b>"]
    alarms = pd.read_csv(tmp_path / "outlier.csv")
    assert alarms["residual of target"].abs().sum() == summary["alarms"]["outlier"]["residual"] >= 1500
    assert "'=1+1 <b> (lag 0)" in alarms
    assert "1 <b>" not in (tmp_path / "report.html").read_text("utf-8")


def test_training_on_another_file_or_until_a_date_gives_one_model():
    frame = dated(plant(0))
    until = screened(frame, "2024-03-01")
    apart = screened(frame[1440:], read_table(frame[:1440].iloc[:, ::-1].rename(columns=str.upper)))
    assert until.rows["prediction"][20:].to_numpy() == pytest.approx(apart.rows["prediction"][20:].to_numpy())
    assert apart.rows["state"].iloc[:4].tolist() == ["no data"] * 3 + ["normal"]


def test_gaps_dead_tags_and_a_wild_reading_do_not_spoil_the_model():
    frame = dated(plant(0)).assign(constant=3.0)
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.03)
    frame.iloc[100, 1], frame.iloc[200:, 5], frame.iloc[4500:, 2] = 1e6, np.nan, np.nan
    found = screened(frame.drop(frame.index[np.r_[500:600, 700:2000:7]]), "2024-03-02 09:00")
    assert [(term.tag, term.lag) for term in found.terms[:2]] == [("tag1", 0), ("tag2", 3)]
    assert found.verdict == "normal"
    assert set(found.rows["state"].iloc[-490:]) == {"no data"}
    assert all(text in " ".join(found.notes) for text in ("tag1 (1)", "tag5, constant", "tag2 (16 %)"))


def test_a_slow_target_leaves_the_limits_of_fast_terms_alone():
    frame = plant(1)
    found = screened(frame.assign(target=frame["target"][::12]))
    assert (found.verdict, len(found.terms)) == ("normal", 2)


def test_an_exact_sum_raises_no_alarm():
    frame = plant(0)
    found = screened(frame.assign(target=frame["tag1"] + frame["tag2"]))
    assert not np.nansum(np.abs(found.signals[0].watch.alarms))


def test_the_rate_of_a_tanks_level_is_selected():
    found = screened(tank(0), None, target="F_out", derive=["der(L)", "net = F_in - F_out"])
    assert {term.tag: round(term.coefficient) for term in found.terms[:2]} == {"F_in": 1, "der(L)": -5}
    assert "net" not in {term.tag for term in found.terms}


def test_formulas():
    frame = dated(pd.DataFrame({"FI-1": [1.0, 2, 3, 4], "L (m)": [0, 6, np.nan, 30], "x": [1, 1, 1, 0]}))
    name, values, used = derive('net = 2*"FI-1" - der(L)', frame)
    assert (name, used) == ("net", {"FI-1", "L (m)"})
    assert values == pytest.approx([np.nan, 3.9, np.nan, 7.8], nan_ok=True)
    assert derive("L/x", frame)[1] == pytest.approx([0, 6, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "targt"}, "Did you mean 'target'"),
        ({"train": "normal.csv"}, "there is no file 'normal.csv'"),
        ({"train": "9000"}, "no rows on one side"),
        ({"train": "60"}, "needs 50"),
        ({"derive": ["a = tag1 + tagg2"]}, "Did you mean 'tag2'"),
        ({"derive": ["tag1 = tag2"]}, "already"),
        ({"derive": ["a = der(der(tag1))", "a = tag1"]}, "only a tag inside der"),
        ({"derive": ["a = tag1; import os"]}, "never run as code"),
    ],
)
def test_bad_input_gets_its_remedy(options, message):
    with pytest.raises(rddr.InputError, match=message):
        screened(plant(0), **options)


def test_a_training_file_must_be_like_the_record():
    frame = dated(plant(0))
    with pytest.raises(rddr.InputError, match="5 times as far apart"):
        screened(frame, read_table(frame[::5]))
    with pytest.raises(rddr.InputError, match="0 tags in common"):
        screened(frame, read_table(frame.add_prefix("other ")))


def test_a_model_that_predicts_nothing_says_so():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 3)), columns=list("abc"))
    for record, useless in ((noise, True), (noise.assign(a=noise["a"] + noise["b"]), False)):
        assert (
            any("predicts little" in note for note in screen(read_table(record), None, ScreenOptions("a")).notes)
            == useless
        )
