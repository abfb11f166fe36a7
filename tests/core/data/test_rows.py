"""Missing readings, tags with their own times, and rows to leave out."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from plant_records import CLEAN, export, read
from rddr._base._errors import InputError

NAN = np.nan


def test_historian_texts_are_missing_and_counted(shared):
    conventions = json.loads((shared / "public" / "historian-conventions.json").read_text())
    texts = conventions["pi_state_strings"] + conventions["pi_datalink_excel_strings"]
    for text in texts:
        record = read(f"A,B\n{text},{text}\n1.5,2\n{text},3\n", ["A", "B"])
        np.testing.assert_array_equal(record.readings["A"], [NAN, 1.5, NAN])
        assert record.missing["A"] == {text: 2}


def test_a_code_never_becomes_a_value():
    cells = [1.5, "I/O Timeout (246)", {"Name": "Pt Created", "Value": 253}, "inf", 3.4e38, -9999, None, "Off", "<0.1"]
    for source in (frame := pd.DataFrame({"time": range(9), "A": cells}), frame.to_csv(index=False)):
        record = read(source, ["A"], missing_values=[-9999])
        assert record.readings["A"].dropna().tolist() == [1.5]
        assert record.missing["A"] == dict.fromkeys(
            ["I/O Timeout (246)", "Pt Created", "code -9999", "empty", "Off", "<0.1"], 1
        ) | {"overflow code": 2}


def test_switches_and_formatted_numbers():
    record = read("time,P,x\n0,On,95.5%\n1,OFF,96%\n2,Bad,Bad\n", ["P", "x"])
    np.testing.assert_array_equal(record.readings, [[1, 95.5], [0, 96], [NAN, NAN]])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("quality", "Good", "Bad"),
        ("status", "Good/modified", "Suspect"),
        ("status", "", "I/O Timeout"),
        ("Quality", 192, 0),
        ("status", 0, 2),
        ("status", 0, 1),
        ("status", 0, 211),
        ("StatusCode", 0, 2147483648),
        ("Good", True, False),
        ("Questionable", False, True),
        ("IsSystem", False, True),
    ],
)
def test_bad_quality(name, good, bad):
    record = read(f"tag,time,value,{name}\nA,0,1.5,{good}\nA,1,246,{bad}\nA,2,2.5,{good}\n", ["A"])
    np.testing.assert_array_equal(record.readings["A"], [1.5, NAN, 2.5])
    ((cause, count),) = record.missing["A"].items()
    assert cause.startswith("bad quality") and count == 1


def test_quality_codes_that_systems_disagree_on():
    text = "A,0,1.5,1\nA,1,2.5,0\nA,2,3.5,1\n"
    with pytest.raises(InputError, match=r"data\.good_quality"):
        read(text, ["A"])
    assert read(text, ["A"], good_quality=[1]).readings["A"].dropna().tolist() == [1.5, 3.5]


@pytest.mark.parametrize(
    ("text", "second"),
    [
        ("time,A,A.Status,B\n0,1,0,2\n1,246,2,3\n2,1,0,2", 3),
        ("time,A,Quality,B,Quality\n0,1,Good,2,Good\n1,246,Bad,3,Good", 3),
        ("time,A,B,Quality\n0,1,2,Good\n1,246,3,Bad", NAN),
    ],
)
def test_quality_in_a_wide_file(text, second):
    np.testing.assert_array_equal(read(text, ["A", "B"]).readings[:2], [[1, 2], [NAN, second]])


@pytest.mark.parametrize(("repeated", "value"), [("first", 1), ("last", 2), ("mean", 1.5)])
def test_different_readings_at_one_time(repeated, value):
    text = "time,A\n0,Bad\n0,1\n5,7\n0,2\n"
    with pytest.raises(InputError, match=r"A has different readings, 1 and 2, at 0.*data\.repeated"):
        read(text, ["A"])
    record = read(text, ["A"], repeated=repeated)
    assert (record.readings["A"].tolist(), record.missing) == ([value, 7], {"A": {}})


ASYNCHRONOUS = "tag,time,value\nA,0,1\nB,1,10\nA,59,2\nA,70,3\nB,121,20\nC,30,99\n"


def test_tags_keep_their_own_times_and_nothing_is_filled_in():
    record = read(ASYNCHRONOUS, ["A", "B"])
    assert record.readings.stack().dropna().to_dict() == {
        (0, "A"): 1, (1, "B"): 10, (59, "A"): 2, (70, "A"): 3, (121, "B"): 20,
    }  # fmt: skip
    assert record.missing == {"A": {"not sampled": 2}, "B": {"not sampled": 3}}


def test_an_interval_takes_the_nearest_reading():
    readings = read(ASYNCHRONOUS, ["A", "B"], interval="1 min", time_format="s").readings
    assert list(readings.index) == [0, 60, 120]
    np.testing.assert_array_equal(readings, [[1, 10], [2, NAN], [NAN, 20]])


def test_a_delayed_reading_goes_to_the_time_that_it_describes():
    record = read(export(), {"FI101": {}, "Tête": {"delay": "30 min"}})
    np.testing.assert_array_equal(record.readings, CLEAN.assign(Tête=CLEAN["Tête"].shift(-2)))
    assert "before the first row are not used: 2" in record.notes[0]
    with pytest.raises(InputError, match=r"tags\.Tête\.delay.*unit"):
        read(export(), {"FI101": {}, "Tête": {"delay": 30}})


def test_a_laboratory_result_between_rows_gets_its_own_row():
    for text in ("time,A,L\n0,1,\n10,2,\n17,,5\n20,3,\n", "A,0,1\nA,10,2\nL,17,5\nA,20,3\n"):
        readings = read(text, {"A": {}, "L": {"delay": 12}}).readings
        assert list(readings.index) == [0, 5, 10, 20]
        np.testing.assert_array_equal(readings, [[1, NAN], [NAN, 5], [2, NAN], [3, NAN]])


def test_a_held_result_counts_once():
    record = read("time,A\n0,5\n1,5\n2,\n3,5\n4,6\n", ["A"], held=["A"])
    assert record.readings["A"].dropna().to_dict() == {0: 5, 4: 6}


@pytest.mark.parametrize(
    ("item", "rows"),
    [
        ({"start": "2024-03-12 22:15", "end": "2024-03-12 22:45"}, [1, 2, 3]),
        ({"end": date(2024, 3, 12)}, range(8)),
        ({"start": "2024-03-13"}, range(8, 12)),
        ("FI101 < 1235", [0, 1]),
        ("fi101 >= 1238500 kg/h", [11]),
    ],
)
def test_rows_to_leave_out(item, rows):
    record = read(export(), {"FI101": {"unit": "t/h"}, "Tête": {}}, leave_out=[item])
    assert list(np.flatnonzero(record.left_out)) == list(rows)
    np.testing.assert_array_equal(record.readings, CLEAN)


@pytest.mark.parametrize("condition", ["Feed < 5", "Mode == 'shut down'", "Pump == off", "Mode != Run"])
def test_a_condition_on_another_column_lasts_through_its_gaps(condition):
    text = "time,A,Feed,Mode,Pump\n0,1,9,Run,On\n1,1,0,Shut down,Off\n2,1,Bad,,\n3,1,9,Run,On\n"
    record = read(text, ["A"], leave_out=[condition])
    assert (list(record.readings), record.left_out.tolist()) == (["A"], [False, True, True, False])


@pytest.mark.parametrize(
    ("item", "words"),
    [
        ("FI110 < 5", "FI101"),
        ("FI101 > 0", "every row"),
        ("FI101 < 5 or FI101 > 9", "one condition"),
        ("FI101 < low", "needs a number"),
        ({"start": "04/03/2024"}, "year first"),
        ({"start": "2024-03-13", "end": "2024-03-12"}, "ends"),
        ({"from": "2024-03-13"}, "unknown key"),
    ],
)
def test_a_wrong_period_gets_a_message(item, words):
    with pytest.raises(InputError, match=f"leave_out.*{words}"):
        read(export(), leave_out=[item])


def test_unsteady_rows_are_skipped_but_a_gross_error_is_not():
    values = np.random.default_rng(0).normal(size=300) + np.clip(np.arange(300) - 150, 0, 40)
    values[60] += 15
    left_out = read(pd.DataFrame({"A": values}), ["A"], skip_unsteady=True).left_out
    assert left_out[160:190].all()
    assert not left_out[:150].any() and not left_out[210:].any()
    earlier = read(pd.DataFrame({"A": values[:170]}), ["A"], skip_unsteady=True).left_out
    np.testing.assert_array_equal(earlier, left_out[:170])


@pytest.mark.parametrize("sigma", [0.01, "1%", "auto"])
def test_movement_is_judged_against_a_sigma_s_floor(sigma):
    ramp = pd.DataFrame({"A": 0.02 * np.arange(60) + np.random.default_rng(0).normal(0, 0.01, 60)})
    assert read(ramp, {"A": {"sigma": sigma}}, skip_unsteady=True).left_out[20:].all()
    assert not read(ramp, {"A": {"sigma": sigma, "sigma_floor": 1}}, skip_unsteady=True).left_out.any()
