import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plant_records import CLEAN, TIMES, assert_clean, export, read
from rddr._base._errors import InputError

EPOCH = (TIMES - pd.Timestamp("1970-01-01")) // pd.Timedelta("1s")
SERIAL = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
PATTERNS = [
    *("%Y-%m-%dT%H:%M:%S.%f", "%Y/%m/%d %H:%M", "%Y%m%dT%H%M%S", "%Y%m%d%H%M%S", "%Y%m%d %H:%M"),
    *("%d/%m/%Y %H:%M", "%d.%m.%Y %H:%M:%S,000", "%d-%m-%y %H:%M", "%m/%d/%Y %I:%M:%S %p"),
    *("%d-%b-%y %H:%M:%S", "%d %B %Y %H:%M", "%b %d, %Y %I:%M %p", "%a %b %d %H:%M:%S %Y", "%d%b%Y:%H:%M:%S"),
    *("%d. März %Y %H:%M", "%d de março de %Y %H:%M", "%A, %B %d, %Y %H:%M"),
]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_dates(pattern):
    assert_clean(read(export(TIMES.strftime(pattern))))


@pytest.mark.parametrize("numbers", [EPOCH, EPOCH * 1000, EPOCH * 10**9, SERIAL, np.round(SERIAL, 5)])
def test_numbers_that_are_dates(numbers):
    assert_clean(read(export(numbers)))
    assert_clean(read(export(numbers, sep=";", decimal=",")))


def test_serial_dates_and_times_in_two_columns():
    assert_clean(read(CLEAN.assign(Date=SERIAL // 1, Time=SERIAL % 1).to_csv(index=False)))


def test_midnight_written_as_a_bare_date():
    assert_clean(read(export(TIMES.strftime("%m/%d/%Y %H:%M")).replace(" 00:00", "")))


def test_a_pattern_of_the_users():
    assert_clean(read(export(TIMES.strftime("%Hh%M day %j of %Y")), time_format="%Hh%M day %j of %Y"))


@given(
    st.lists(st.datetimes(pd.Timestamp("1995-01-01"), pd.Timestamp("2055-01-01")), min_size=1, max_size=5), st.data()
)
@settings(max_examples=60)
def test_any_date_is_read_rightly_or_refused(moments, data):
    index = pd.DatetimeIndex(moments).floor("min").unique().sort_values()
    pattern = data.draw(st.sampled_from([each for each in PATTERNS if "%m" in each or "%b" in each]))
    text = pd.DataFrame({"time": index.strftime(pattern), "A": 1.5}).to_csv(index=False)
    try:
        assert list(read(text, ["A"]).readings.index) == list(index)
    except InputError as error:
        assert "time_format" in str(error)
        assert not pattern.startswith("%Y") and "%b" not in pattern


@pytest.mark.parametrize(
    ("cells", "form", "first"),
    [
        (["04/03/2024 06:00", "05/03/2024 06:00"], "day-first", "2024-03-04 06:00"),
        (["04/03/2024 06:00", "05/03/2024 06:00"], "month-first", "2024-04-03 06:00"),
        (["24/03/04 06:00", "24/03/05 06:00"], "year-first", "2024-03-04 06:00"),
        (["45355", "45356"], "excel", "2024-03-04"),
        (["45355", "45356"], "s", 45355),
        (["01:30", "01:45"], "%H:%M", 5400),
        (["01:30", "01:45"], "%M:%S", 90),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(cells, form, first):
    text = "time,A\n" + "".join(f"{cell},1\n" for cell in cells)
    with pytest.raises(InputError, match=r"data\.time_format"):
        read(text, ["A"])
    expected = pd.Timestamp(first) if isinstance(first, str) else first
    assert read(text, ["A"], time_format=form).readings.index[0] == expected


def test_dates_that_a_spreadsheet_half_swapped_are_refused():
    with pytest.raises(InputError, match=r"line 2.*day first.*line 3.*month first"):
        read("time,A\n13/03/2024,1\n03/14/2024,2\n", ["A"])


@pytest.mark.parametrize(
    ("text", "times", "unit"),
    [
        ("time,A\n0,1\n1.5,2", [0, 1.5], None),
        ("Time (min),A\n0,1\n2,2", [0, 2], "min"),
        ("t_s,A\n0,1\n2,2", [0, 2], "s"),
        ("t,A\nh,kg\n0,1\n2,2", [0, 2], "h"),
        ("elapsed,A\n0:00:00,1\n25:00:01.5,2", [0, 90001.5], "s"),
        ("time,A\n0 days 00:00:00,1\n1 days 00:00:01,2", [0, 86401], "s"),
        ("time,A\n23:59:59,1\n00:00:01,2", [86399, 86401], "s"),
        ("A,0,1\nA,5,2", [0, 5], None),
    ],
)
def test_elapsed_time_keeps_its_numbers_and_gives_its_unit(text, times, unit):
    record = read(text, ["A"])
    assert (list(record.readings.index), record.time_unit, record.timed) == (times, unit, True)


def test_a_time_column_is_not_taken_from_a_temperature_or_a_duration():
    assert not read("T,Residence time,A\n300,5,1\n301,6,2\n", ["A"]).timed
    assert list(read("k,A\n3,1\n5,2\n", ["A"], time="k").readings.index) == [3, 5]


def test_two_time_columns_need_a_choice():
    text = "Time UTC,Local time,A\n2024-03-04 05:00,2024-03-04 06:00,1\n"
    with pytest.raises(InputError, match=r"data\.time ="):
        read(text, ["A"])
    assert read(text, ["A"], time="local time").readings.index[0].hour == 6


AUTUMN = pd.date_range("2024-10-27 01:00", periods=12, freq="15min", tz="Europe/Berlin")
SPRING = pd.date_range("2024-03-31 01:00", periods=12, freq="15min", tz="Europe/Berlin")


@pytest.mark.parametrize("pattern", ["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M %Z", "%d-%b-%Y %H:%M GMT%z"])
def test_times_with_their_zones(pattern):
    assert list(read(export(AUTUMN.strftime(pattern))).readings.index) == list(AUTUMN)


@pytest.mark.parametrize("times", [AUTUMN, SPRING, pd.date_range(AUTUMN[0], periods=12, freq="1h")])
@pytest.mark.parametrize("order", ["forward", "backward", "by the clock"])
@pytest.mark.parametrize("long", [False, True])
def test_local_times_across_a_clock_change(times, order, long):
    frame = pd.DataFrame({"time": times.tz_localize(None), "A": np.arange(12.0), "B": np.arange(12.0)})
    if long:
        frame = frame.melt("time", var_name="tag", ignore_index=False).sort_index(kind="stable")
    frame = {"forward": frame, "backward": frame[::-1], "by the clock": frame.sort_values("time", kind="stable")}[order]
    readings = read(frame.to_csv(index=False), ["A", "B"], timezone="Europe/Berlin").readings
    assert list(readings.index) == list(times)
    assert readings["A"].tolist() == readings["B"].tolist() == list(range(12))


@pytest.mark.parametrize("step", ["15min", "17min", "1h"])
def test_the_repeated_hour_needs_a_zone(step):
    times = pd.date_range(AUTUMN[0], periods=12, freq=step).tz_localize(None)
    with pytest.raises(InputError, match=r"data\.timezone"):
        read(export(times))


def test_a_lone_time_in_the_repeated_hour_needs_a_choice():
    text = "time,A\n2024-10-27 00:00,1\n2024-10-27 02:30,2\n2024-10-27 06:00,3\n"
    with pytest.raises(InputError, match=r"line 3.*data\.repeated"):
        read(text, ["A"], timezone="Europe/Berlin")
    index = read(text, ["A"], timezone="Europe/Berlin", repeated="last").readings.index
    assert index[1] == pd.Timestamp("2024-10-27 01:30Z")


def test_the_skipped_hour():
    assert "data.timezone" in read(export(SPRING.tz_localize(None))).warnings[0]
    with pytest.raises(InputError, match="never happened"):
        read("time,A\n2024-03-31 02:30,1\n", ["A"], timezone="Europe/Berlin")


def test_an_unknown_zone_gets_the_nearest():
    with pytest.raises(InputError, match="Europe/Berlin"):
        read(export(), timezone="Europe/Berlim")


def test_dates_with_points_that_nothing_settles_are_day_first_with_a_warning():
    text = "time;A\n04.03.2024 06:00;1\n05.03.2024 06:00;2\n"
    record = read(text, ["A"])
    assert record.readings.index[0] == pd.Timestamp("2024-03-04 06:00")
    assert ["data.time_format" in note for note in record.warnings] == [True]
    assert not read(text + "13.03.2024 06:00;3\n", ["A"]).warnings
    record = read(text, ["A"], time_format="month-first")
    assert record.readings.index[0] == pd.Timestamp("2024-04-03 06:00") and not record.warnings
