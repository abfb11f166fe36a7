"""Layouts after those of historians, loggers and dashboards. The readings are typed, and some names are made up."""

import io
import re
import tomllib
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from plant_records import read
from rddr._base._errors import InputError
from rddr._cli import main
from rddr._data import read_table

TIMES = pd.date_range("2024-05-21 09:00", periods=6, freq="1min", name="time")
WIDE = pd.DataFrame({"FT1": [50.1, 50.4, 49.8, 50.2, 49.9, 50.3], "FT2": [20.5, 20.1, 20.7, 20.2, 20.6, 20.4]}, TIMES)
TAGS = list(WIDE)
LONG = WIDE.reset_index().melt("time", var_name="tag")
OUT = LONG.index == 8
"""The reading of FT2 at 09:02, which an outage turned to 0."""
GAPPED = WIDE.mask(OUT.reshape(2, 6).T)
ZEROED = GAPPED.fillna(0)
SECONDS = (LONG["time"] - pd.Timestamp("1970-01-01")) // pd.Timedelta("1s")
NUMBER = LONG["tag"].map({"FT1": 7, "FT2": 12})
LATE = LONG["time"] + pd.to_timedelta(NUMBER, "s")


def table(header=True, sep=",", **columns):
    return pd.DataFrame(columns).to_csv(index=False, header=header, sep=sep)


def graded(**qualities):
    codes = {name: np.where(OUT, bad, good) for name, (good, bad) in qualities.items()}
    return table(Tag=LONG["tag"], Time=LONG["time"], Value=LONG["value"].mask(OUT, 0), **codes)


def rows(header, pattern, good="", bad=""):
    """A wide file with the outage. The pattern has the time {t}, the readings {a} and {b}, and FT2's quality {q}."""
    lines = (pattern.format(t=t, a=a, b=b, g=good, q=good if b else bad) for t, (a, b) in ZEROED.iterrows())
    return "\n".join([header, *lines, ""])


def advised(message):
    """The first setting that a message proposes."""
    return tomllib.loads(re.search(r'data\.(\w+ = (\[.*?\]|\{.*?\}|".*?"))', str(message))[1])


def assert_reads(content, expected, warned=False):
    for record in read(content, TAGS), read_table(content.encode() if isinstance(content, str) else content):
        assert list(record.readings.index) == list(expected.index)
        np.testing.assert_allclose(record.readings[TAGS], expected, rtol=1e-12)
        assert sorted(record.readings) == TAGS
        assert bool(record.warnings) == warned, record.warnings


QUALITIES = {
    "confidence": graded(Confidence=(100, -1)),
    "confidence of 0": graded(Conf=(100, 0)),
    "confidence as a share": graded(Confidence=(0.98 - LONG.index / 1000, 0)),
    "no header": table(False, n=LONG.index, tag=LONG["tag"], t=LONG["time"], v=ZEROED.melt()["value"], q=192 * ~OUT),
    "roles in other words": rows("FT1,,,FT2,,\nTime,Raw,State,Time,Raw,State", "{t},{a},{g},{t},{b},{q}", 192, 0),
    "per cent good": graded(**{"% Good": (100, 35)}),
    "validity": graded(Validity=(1, 0)),
    "three columns": graded(Quality=(0, 1), QualityDetail=(150, 24), OPCQuality=(192, 24)),
    "a good first value": graded(Quality=(np.where(LONG.index % 6, 0, 133), 16)),
    "hexadecimal": graded(QualityCode=("0xC0", "0x18")),
    "OPC UA": graded(StatusCode=("0x00000000", "0x80310000")),
    "words under any name": graded(Zustand=("Good", "Bad_NoCommunication")),
    "codes under any name": graded(dataintegrity=(192, 0)),
    "a flag of error": graded(Error=(False, True)),
    "PI's flags": graded(Good=(True, False), Questionable=(False, False), Annotated=(False, False)),
    "roles below": rows("FT1,,,FT2,,\nTime,Value,Quality,Time,Value,Quality", "{t},{a},{g},{t},{b},{q}", 192, 0),
    "tags over values": rows(",FT1,,FT2,\nTime,Value,Status,Value,Status", "{t},{a},{g},{b},{q}", "Good", "Bad"),
    "tags twice": rows("Time,FT1,FT1,FT2,FT2\n,t/h,Quality,t/h,Quality", "{t},{a},{g},{b},{q}", 192, 8),
    "descriptions between": rows(
        "Tag,FT1,,FT2,\nText,Main feed,,Top product,\nTime,Value,Conf,Value,Conf", "{t},{a},{g},{b},{q}", 100, 0
    ),
    "quality first": rows("Time,Quality,FT1,Quality,FT2", "{t},{g},{a},{q},{b}", 192, 0),
    "qualities last": rows("Time,FT1,FT2,Quality,Quality", "{t},{a},{b},{g},{q}", 192, 0),
    "numbered": rows("Time,FT1,Quality,FT2,Quality.1", "{t},{a},{g},{b},{q}", 192, 0),
    "unnamed": rows("Time,FT1,,FT2,", "{t},{a},{g},{b},{q}", "Good", "Bad"),
    "before the tag": rows("Time,FT1,FT2,Valid (FT1),Valid (FT2)", "{t},{a},{b},{g},{q}", 1, 0),
    "after the tag": rows("Time,FT1,FT1_conf,FT2,FT2_conf", "{t},{a},{g},{b},{q}", 100, 0),
}  # fmt: skip


@pytest.mark.parametrize("form", QUALITIES)
def test_a_column_that_says_a_reading_is_bad_is_used(form):
    assert_reads(QUALITIES[form], GAPPED)


def test_value_and_quality_as_attributes_of_a_tag():
    text = rows("Time,FT1.Value,FT1.Quality,FT2.Value,FT2.Quality", "{t},{a},{g},{b},{q}", 192, 0)
    np.testing.assert_array_equal(read(text, TAGS).readings, GAPPED)


def test_a_tag_that_is_bad_throughout_is_judged_by_the_codes_of_the_others():
    record = read(rows("Time,FT1,FT1 Quality,FT2,FT2 Quality", "{t},{a},192,{b},0"), TAGS)
    assert record.readings["FT2"].isna().all() and "FT2" in record.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        graded(Quality=(3, 0)),
        graded(Status=("", "E")),
        graded(Code=(5, 9)),
        graded(Flag=(1, 0)),
        graded(Quality=(192, 192), Status=(1, 2)),
        rows("Time,FT1,FT2,FT2 QC", "{t},{a},{b},{q}", 1, 4),
        rows("Time,FT1,Sts_00,FT2,Sts_01", "{t},{a},{g},{b},{q}", "", "U"),
        rows("Time,FT1,,FT2,", "{t},{a},{g},{b},{q}", 0, 2),
        rows("Time,FT1,FT2,FT2 health", "{t},{a},{b},{q}", 7, 2),
    ],
    ids=range(9),
)
def test_codes_that_nothing_explains_are_asked_about_and_the_advice_works(text):
    try:
        (message,) = read(text, TAGS).warnings
    except InputError as error:
        message = error
    record = read(text, TAGS, **advised(message))
    np.testing.assert_array_equal(record.readings, GAPPED)
    assert not record.warnings


def test_a_long_outage_does_not_make_its_code_the_good_one():
    text = table(tag=["FT1"] * 6, time=TIMES, value=[0, 0, 0, 0, 49.9, 50.3], status=[0, 0, 0, 0, 3, 3])
    with pytest.raises(InputError, match=r"good_quality = \[3\]"):
        read(text, ["FT1"])


LAYOUTS = {
    "a second clock": table(VarName=LONG["tag"], TimeString=LONG["time"], VarValue=LONG["value"], Time_ms=SECONDS * 7),
    "unknown names": table(Nr=LONG.index, Wann=LONG["time"], Was=LONG["tag"], Grenze=NUMBER * 9.5, Zahl=LONG["value"]),
    "forty other columns": table(**LONG, **{f"attribute {n}": NUMBER + n for n in range(40)}),
    "a description first": table(text="Flow at " + LONG["tag"], unit=["t/h"] * 12, **LONG),
    "the query's bounds": table(_start=[TIMES[0]] * 12, _time=LONG["time"], _value=LONG["value"], _field=LONG["tag"]),
    "a batch": table(**LONG, batch=list("AABBCC") * 2),
    "a column for each type": table(
        t_stamp=SECONDS * 1000, tagpath=LONG["tag"], intvalue=[None] * 12, floatvalue=LONG["value"]
    ),
    "a clock of any name": table(logged=SECONDS, source=LONG["tag"], x=LONG["value"]),
    "statistics": table(tag=LONG["tag"], time=LONG["time"], Min=LONG["value"] - 1, Avg=LONG["value"], Max=99.5),
    "each tag once": table(tag=LONG["tag"].mask(LONG.index % 6 > 0), time=LONG["time"], value=LONG["value"]),
    "calendar": table(Year=2024, Month=5, Day=21, Hour=9, Minute=TIMES.minute, **WIDE),
    "date, hour and minute": table(Date="21/05/2024", Hour=9, Min=TIMES.minute, **WIDE),
    "times across": "Daily report\n" + WIDE.T.to_csv(),
    "side by side": pd.concat([LONG[:6], LONG[6:].reset_index(drop=True)], axis=1).to_csv(index=False),
    "a statistic under each tag": WIDE.to_csv().replace("\n", "\n,Avg,Avg\n", 1),
    "a record's number": table(Tag=LONG["tag"], UTC=LONG["time"], Messung=LONG["value"], Satz=LONG.index * 3),
    "row numbers": table(No=range(1, 7), time=TIMES, **WIDE),
}


@pytest.mark.parametrize("form", LAYOUTS)
def test_a_layout_is_known_by_its_contents(form):
    assert_reads(LAYOUTS[form], WIDE)


@pytest.mark.parametrize("names", [("VarName", "VarValue"), ("Was", "Zahl")])
def test_tags_that_are_never_read_at_one_moment_stay_apart(names):
    found = read_table(table(**{"Wann": LATE, names[0]: LONG["tag"], names[1]: LONG["value"]}).encode()).readings
    assert {tag: found[tag].dropna().tolist() for tag in found} == WIDE.to_dict("list")


def test_a_column_of_text_does_not_make_a_wide_table_long():
    assert_reads(table(time=TIMES, Shift=list("AABBAA"), Pump=["a", "b"] * 3, **WIDE), WIDE)


HEAT = LONG.assign(value=LONG["value"] + 300)
FIELDS = {
    "at one time": table(**pd.concat([LONG.assign(kind="flow"), HEAT.assign(kind="temp")])),
    "in turn": table(**pd.concat([LONG.assign(kind="flow"), HEAT.assign(kind="temp", time=LATE)])),
    "one seldom": table(**pd.concat([LONG.assign(kind="flow"), HEAT.assign(kind="temp")[::6]])),
    "in columns": table(time=LONG["time"], device=LONG["tag"], flow=LONG["value"], temp=HEAT["value"]),
}


@pytest.mark.parametrize("form", FIELDS)
def test_a_series_may_be_named_by_two_columns(form):
    with pytest.raises(InputError, match=r"'FT1' fits 2 series.*Rename.*\"FT1 flow\""):
        read(FIELDS[form], TAGS, repeated="mean")
    np.testing.assert_array_equal(read(FIELDS[form], ["FT1 flow", "flow.FT2"]).readings, WIDE)
    assert sorted(read_table(FIELDS[form].encode()).readings) == ["FT1 flow", "FT1 temp", "FT2 flow", "FT2 temp"]


def test_the_user_can_name_the_roles():
    np.testing.assert_array_equal(read(FIELDS["in columns"], TAGS, series="device", value="flow").readings, WIDE)
    with pytest.raises(InputError, match=r"'flow' fits 2 series"):
        read(FIELDS["in columns"], ["flow"])
    merged = read(FIELDS["in columns"], ["flow"], series=[], repeated="mean")
    assert merged.readings["flow"].tolist() == pytest.approx(WIDE.mean(axis=1).tolist()) and merged.warnings
    with pytest.raises(InputError, match=r"data\.series: there is no column 'devise'. Did you mean 'device'"):
        read(FIELDS["in columns"], TAGS, series="devise")


@pytest.mark.parametrize("name", ["ms", "Millitm", "Time_ms", "Frac"])
def test_milliseconds_in_a_column_of_their_own(name):
    times = pd.date_range("2024-05-21 09:00", periods=6, freq="500ms")
    day, clock = times.strftime("%m/%d/%Y"), times.strftime("%H:%M:%S")
    assert_reads(table(Date=day, Time=clock, **{name: times.microsecond // 1000}, **WIDE), WIDE.set_axis(times))


def test_nanoseconds_beside_seconds_since_1970():
    times = pd.date_range("2024-05-21 09:00", periods=6, freq="250ms")
    text = table(time=SECONDS[0] + times.second, ns=times.microsecond * 1000, **WIDE)
    assert_reads(text, WIDE.set_axis(times))


def test_the_half_of_the_day_in_a_column_of_its_own():
    text = table(Date="05/21/2024", Time=TIMES.strftime("%I:%M"), Half="PM", **WIDE)
    assert_reads(text, WIDE.set_axis(TIMES + pd.Timedelta("12h")))


FIRST, TURNED = WIDE[:3].to_csv(), WIDE[3:][TAGS[::-1]].to_csv()
DETAILS = "Logger,X1\nChannels,2,2\nStart,2024-05-21 09:00,2024-05-21 09:00\n\n"
JOINED = {
    "the same": FIRST + WIDE[3:].to_csv(),
    "another order": FIRST + TURNED,
    "the time moved": FIRST + WIDE[3:].reset_index()[["FT2", "time", "FT1"]].to_csv(index=False),
    "byte-order marks": "\ufeff" + FIRST + '\ufeff"Time"' + TURNED.removeprefix("time"),
    "details": DETAILS + FIRST + "Total,150.3,61.3\n" + DETAILS + TURNED,
    "units": "".join(part.replace("\n", "\n,t/h,t/h\n", 1) for part in (FIRST, TURNED)),
    "pages": "Report,Page 1\n" + FIRST + "\n\fReport,Page 2\nPrinted 2024-05-22 10:00\n" + TURNED,
    "another name for the time": FIRST + TURNED.replace("time", "Timestamp"),
    "an empty export": FIRST + "time,FT1,FT2\n" + TURNED,
    "a tag at a time": WIDE[["FT1"]].to_csv() + WIDE[["FT2"]].to_csv(),
    "a block for each tag": "".join(f"Tag: {tag}\n" + table(Time=TIMES, Value=WIDE[tag]) + "\n" for tag in TAGS),
    "long": table(**LONG[:7]) + table(**LONG[7:][["value", "tag", "time"]]),
    "two rows": "".join(
        f",{a},,{b},\nTime,Value,Quality,Value,Quality\n"
        + table(False, t=part.index, a=part[a], p=192, b=part[b], q=192)
        for part, (a, b) in ((WIDE[:3], TAGS), (WIDE[3:], TAGS[::-1]))
    ),
}  # fmt: skip


@pytest.mark.parametrize("form", JOINED)
def test_each_part_of_joined_exports_is_read_by_its_own_header(form):
    assert_reads(JOINED[form], WIDE, warned=True)
    assert "another header on line" in read(JOINED[form], TAGS).warnings[0]


def test_a_later_export_may_have_more_tags_far_down():
    early = pd.DataFrame({"FT1": 1.5}, pd.date_range(end="2024-05-21 08:59", periods=300, freq="1min", name="time"))
    for first in early, early[-4:]:
        readings = read(first.to_csv() + WIDE[TAGS[::-1]].to_csv(), TAGS).readings
        np.testing.assert_array_equal(readings, pd.concat([first, WIDE]))


def test_a_quality_moves_with_its_tag():
    first = rows("Time,FT1,Quality,FT2,Quality", "{t},{a},{g},{b},{q}", 192, 0).splitlines(keepends=True)
    second = rows("Time,FT2,Quality,FT1,Quality", "{t},{b},{q},{a},{g}", 192, 0).splitlines(keepends=True)
    assert_reads("".join(first[:2] + second[:1] + second[2:]), GAPPED, warned=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FIRST.replace("FT1", "FT1 (t/h)") + TURNED.replace("FT1", "FT1 (kg/h)"), "in t/h under one header"),
        (WIDE.reset_index(drop=True).to_csv(index_label="t") + "0,1,1\n1,1,1\n2,1,1\n3,1,1\n", "start again"),
        (WIDE.set_axis(TIMES.floor("3min")).to_csv(), "lost their seconds"),
        ("".join(f"Setting {n},{n}\n" for n in range(205)) + WIDE.to_csv(), "line 206, and the limit is 200"),
        ("A remark\n" * 230 + WIDE.to_csv(sep=";"), "limit is 200 lines.*Delete the first 230"),
    ],
    ids=range(5),
)  # fmt: skip
def test_a_refusal_names_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        read(text, TAGS)
    with pytest.raises(InputError, match=words):
        read_table(text.encode())


def test_many_details_within_the_limit():
    assert_reads("".join(f"Setting {n}: {n}\n" for n in range(190)) + WIDE.to_csv(sep=";"), WIDE)


def test_a_unit_in_each_cell():
    scaled = WIDE.map(lambda kw: f"{kw / 1000:g} MW" if kw > 50.2 else f"{kw} kW")
    assert_reads(scaled.to_csv(), WIDE, warned=True)
    record = read(scaled.to_csv(), {"FT1": {"unit": "W"}, "FT2": {"unit": "MW"}})
    np.testing.assert_allclose(record.readings, WIDE * [1e3, 1e-3])
    assert not record.warnings
    assert_reads(
        table(**LONG.assign(value=LONG["value"].mask(OUT, 20700), unit=np.where(OUT, "kg/h", "t/h"))), WIDE, True
    )
    assert read("t,P\n0,900 mbar\n1,1.1 bar\n", {"P": {"unit": "barg"}}).readings["P"].tolist() == [0.9, 1.1]


@pytest.mark.parametrize("cell", ["<20.7", "20.7*", "20.7 (E)", "2.0.7", "20.7 K", "20. Jul", "3.4e38"])
def test_a_cell_that_looks_like_a_number_is_not_dropped_in_silence(cell):
    text = WIDE.to_csv().replace("20.7", cell)
    assert_reads(text, GAPPED, warned=True)
    assert re.search(r"FT2 \(1 cell, from .* on line 4\)", read(text, TAGS).warnings[0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (WIDE[:2].to_csv(header=False) + WIDE.to_csv(), "above the header"),
        (WIDE.to_csv() + WIDE[:1].to_csv(sep=";", header=False), "numbers but no time.*line 8"),
        (table(**LONG) + "2024-05-21 09:06:00,,1.5\n", "no tag.*line 14"),
    ],
    ids=range(3),
)
def test_rows_are_not_dropped_in_silence(text, words):
    assert_reads(text, WIDE, warned=True)
    assert re.search(words, read(text, TAGS).warnings[0])


@pytest.mark.parametrize(
    "stamp", ["1970-01-01 00:00:00", "1899-12-30 00:00:00", "2023-05-21 09:02:00", "2099-01-01", 0]
)
def test_a_stray_time_is_set_aside_and_named(stamp):
    times = TIMES.astype(str).tolist() if stamp else SECONDS[:6].tolist()
    times[2] = stamp
    text = table(time=times, **WIDE)
    assert_reads(text, WIDE.drop(TIMES[2]), warned=True)
    assert "line 4" in read(text, TAGS).warnings[0]


def test_a_leap_back_in_time_is_a_warning_and_a_late_row_only_a_note():
    assert "not in time order at line 4" in read(WIDE.to_csv().replace("09:02", "08:02"), TAGS).warnings[0]
    late = read(WIDE.iloc[[0, 1, 3, 2, 4, 5]].to_csv(), TAGS)
    assert "at line 5" in late.notes[0] and not late.warnings


def test_a_far_time_in_its_place_is_kept_and_named():
    late = WIDE.set_axis([*TIMES[:5], pd.Timestamp("2024-09-01")])
    assert_reads(late.to_csv(), late, warned=True)


@pytest.mark.parametrize(
    "keys",
    [
        {"sheet": "Data"}, {"good_quality": [1]}, {"missing_values": [-999]}, {"time_format": "s"}, {"held": ["FT1"]},
        {"repeated": "last"}, {"leave_out": ["FT1 < 0"]}, {"auto_stretch": {"start": "2024-05-21"}},
    ],
    ids=str,
)  # fmt: skip
def test_a_key_that_had_no_effect(keys):
    (warning,) = read(WIDE.to_csv(), TAGS, **keys).warnings
    assert f"data.{next(iter(keys))} had no effect" in warning


def test_a_code_that_was_stored_in_single_precision():
    record = read(WIDE.to_csv().replace("20.7", "-999.900024"), TAGS, missing_values=[-999.9])
    np.testing.assert_array_equal(record.readings, GAPPED)
    assert not record.warnings


def book(change):
    made = openpyxl.Workbook()
    for row in [["time", *TAGS], *WIDE.reset_index().to_numpy(object).tolist()]:
        made.active.append(row)
    change(made)
    made.save(file := io.BytesIO())
    return file.getvalue()


def test_a_cell_that_shows_a_percentage():
    def as_shares(made):
        for first, second in made.active["B2:C7"]:
            first.value, first.number_format, second.number_format = first.value / 100, "0.0%", '0.0"%"'

    content = book(as_shares)
    np.testing.assert_allclose(read_table(content).readings, WIDE)
    for unit, scale in ("%", 1), ("mol%", 1), ("kg/kg", 0.01), (None, 0.01):
        np.testing.assert_allclose(read(content, {"FT1": {"unit": unit}, "FT2": {}}).readings, WIDE * [scale, 1])


def test_a_hidden_sheet_is_passed_over():
    def hide_a_copy(made):
        copy = made.copy_worksheet(made.active)
        copy["B2"], copy.sheet_state = 0, "hidden"

    assert_reads(book(hide_a_copy), WIDE)


def test_formatted_empty_rows_are_not_parsed(monkeypatch):
    empty = "".join(f'<row r="{n}"><c r="A{n}" s="0"/><c r="B{n}" s="0"><v></v></c></row>' for n in range(8, 100_000))
    last = '<row r="100000"><c r="A100000" t="inlineStr"><is><t>2024-05-21 09:06</t></is></c>'
    last += '<c r="B100000"><v>7</v></c></row>'
    with zipfile.ZipFile(io.BytesIO(book(id))) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", f"{empty}{last}</sheetData>".encode()))
    parser, parsed = openpyxl.worksheet._reader.WorkSheetParser, []
    parse_row = parser.parse_row
    monkeypatch.setattr(parser, "parse_row", lambda *both: parsed.append(1) or parse_row(*both))
    assert read(file.getvalue(), TAGS).readings["FT1"].tolist() == [*WIDE["FT1"], 7]
    assert len(parsed) < 15_000


def test_the_commands_show_the_layout_and_the_warnings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = graded(
        Confidence=(100, -1), Area=("North", "North"), Unit=(LONG["tag"].map({"FT1": "t/h", "FT2": "kg/h"}), "")
    )
    (tmp_path / "plant.csv").write_text(text.replace("49.8", "49.8?"))
    (tmp_path / "case.toml").write_text(
        'model = { kind = "equations", equations = ["FT1 = 2.5*FT2"] }\ndata.file = "plant.csv"\n'
        "tags = { FT1.sigma = 1, FT2.sigma = 1 }"
    )
    for command in "check case.toml", "profile plant.csv", "run case.toml":
        assert main(command.split()) == 0
        out, err = capsys.readouterr()
        assert "'49.8?' on line 4" in err
        if command != "run case.toml":
            assert re.search(r"Series: +Tag\n +Values: +Value\n", out) and re.search("Not used: +Area", out)
            assert "Confidence (good: 100; bad: -1)" in out
    assert "FT1 in t/h and FT2 in kg/h" in err
