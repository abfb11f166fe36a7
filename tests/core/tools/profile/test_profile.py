import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from rddr._case._case import Case
from rddr._cli import main
from rddr._data import read_record, read_table
from rddr._tools.profile._describe import describe


def plant(rows=600):
    """A flow with a step, a follower 7 rows behind it, and a gauge that freezes and then drops out."""
    noise = np.random.default_rng(0).normal(size=(3, rows))
    move = 20.0 * ((np.arange(rows) >= 200) & (np.arange(rows) < 300))
    frame = pd.DataFrame({"lead": move + noise[0], "lag": np.roll(move, 7) + noise[1], "gauge": 0.1 * noise[2]})
    frame.loc[400:429, "gauge"] = 0.05
    frame.loc[500:509, "gauge"] = np.nan
    return frame.set_axis(pd.date_range("2024-03-04", periods=rows, freq="min", name="time"))


def test_what_was_done_to_a_record_is_found():
    profile = describe(read_table(plant()), 13, 50)
    lead, _, gauge = profile.tags
    assert (gauge.frozen.tolist(), gauge.gaps.tolist()) == ([[400, 429]], [[499, 510]])
    assert not len(lead.frozen) and not len(lead.gaps)
    assert [tag.sigma for tag in profile.tags] == pytest.approx([1, 1, 0.1], rel=0.15)
    assert lead.conformity["all"][0] < 0.8 < 0.95 < gauge.conformity["all"][0]
    assert profile.steady[0, 0] == 0 and 200 <= profile.steady[0, 1] <= 203
    pair = profile.pairs[0]
    assert (pair.first, pair.second, pair.lags[pair.correlation.argmax()]) == ("lead", "lag", 7)


def test_a_slow_tag_has_no_gaps_between_its_readings():
    frame = plant()
    frame["lag"] = frame["lag"].where(np.arange(600) % 10 == 0)
    slow = describe(read_table(frame), 13, 50).tags[1]
    assert (slow.step, len(slow.gaps)) == (600, 0)


def test_the_suggested_sampling_time_follows_the_time_constant():
    chance = np.random.default_rng(0)
    values = signal.lfilter([0.05], [1, -np.exp(-1 / 140)], chance.normal(size=50_000)) + 0.2 * chance.normal(
        size=50_000
    )
    profile = describe(read_table(pd.DataFrame({"time (s)": np.arange(50_000), "A": values})), 13, 50)
    assert profile.tags[0].correlation_time == pytest.approx(140, rel=0.25)
    assert profile.suggested_step in (10, 15)


def test_a_single_settling_curve_has_a_time_scale():
    values = 30 * np.exp(-np.arange(3000) / 150) + 0.1 * np.random.default_rng(0).normal(size=3000)
    (tag,) = describe(read_table(pd.DataFrame({"A": values})), 13, 50).tags
    assert tag.correlation_time == pytest.approx(150, rel=0.1)


def test_the_command_writes_tags_that_read_the_same_file_and_names_stay_text(tmp_path):
    names = ["=1+1", "<script>alert(1)</script>", 'a "b"\\c (t/h)']
    plant().set_axis(names, axis=1).to_csv(tmp_path / "plant.csv")
    assert main(["profile", str(tmp_path / "plant.csv"), "--out", str(tmp_path)]) == 0
    tags = tomllib.loads((tmp_path / "tags.toml").read_text("utf-8"))["tags"]
    assert tags['a "b"\\c'] == {"unit": "t/h", "sigma": pytest.approx(0.1, rel=0.15)}
    assert read_record(Case(model={"kind": "equations"}, tags=tags), tmp_path / "plant.csv").readings.shape == (600, 3)
    assert pd.read_csv(tmp_path / "profile.csv")["tag"][0] == "'=1+1"
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page


@pytest.mark.parametrize("text", ["A\n1\n", "A,B\n1,\n1,2\n1,\n", "time,A,B\n0,0,Bad\n1e9,1e-9,Bad\n1000000001,0,x\n"])
def test_tiny_records(tmp_path, text):
    (tmp_path / "plant.csv").write_text(text)
    assert main(["profile", str(tmp_path / "plant.csv"), "--out", str(tmp_path)]) == 0


def test_the_key_that_a_message_names_can_be_set(tmp_path, capsys):
    (tmp_path / "plant.csv").write_text("time,A\n04/03/2024,1\n05/03/2024,2\n")
    arguments = ["profile", str(tmp_path / "plant.csv"), "--out", str(tmp_path)]
    assert main(arguments) == 2
    assert "data.time_format" in capsys.readouterr().err
    assert main([*arguments, "--set", "data.time_format=day-first"]) == 0
    assert "2024-03-04 00:00 to 2024-03-05" in capsys.readouterr().out


def test_a_key_that_only_a_case_can_use_is_refused(tmp_path, capsys):
    assert main(["profile", "plant.csv", "--out", str(tmp_path), "--set", "data.skip_unsteady=true"]) == 2
    assert "only a case" in capsys.readouterr().err
