"""Every form of a clean file gives the clean readings, or a message that names the cause."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from plant_records import CLEAN, TIMES, assert_clean, case, export, long_form, read
from rddr._base._csv import write_csv
from rddr._base._errors import InputError
from rddr._case._case import load_case
from rddr._data import _delimited, _reading, _sheet, read_record, read_table

TEXT = export()
HEADER, BODY = TEXT.split("\n", 1)
LONG = long_form()


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for title, frame in sheets.items():
            frame.to_excel(writer, sheet_name=title, startrow=2, startcol=1)
    return file.getvalue()


def paired(header):
    rows = (f"{time},{row.iloc[0]},{time},{row.iloc[1]}" for time, row in CLEAN.iterrows())
    return "\n".join([header, *rows])


FORMS = {
    "plain": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": export(sep="\t"),
    "bars": export(sep="|"),
    "spaces": export(TIMES.strftime("%Y-%m-%dT%H:%M"), sep=" ").replace(" ", "   "),
    "decimal commas": export(sep=";", decimal=","),
    "quoted decimal commas": export(decimal=","),
    "thousands": export(sep=";").replace(";123", ";1,23"),
    "continental thousands": export(sep=";", decimal=",").replace(";123", ";1.23"),
    "spaced thousands": export(sep=";", decimal=",").replace(";123", ";1\u00a023"),
    "minus signs": TEXT.replace(",-", ",−"),
    "accountants' negatives": re.sub(r",-(.*)", r",(\1)", TEXT),
    "trailing minus": re.sub(r",-(.*)", r",\1-", TEXT),
    "one stray byte": "Unité n° 4 – ".encode() + b"\xe9t\n" + TEXT.encode(),
    "quoted": export(quoting=csv.QUOTE_ALL),
    "lines quoted whole": "".join(
        '"{}"\r\n'.format(line.replace('"', '""')) for line in export(decimal=",").splitlines()
    ),
    "numbers as formulas": CLEAN.map('="{}"'.format).to_csv(),
    "readings between date and time": CLEAN.assign(Time=TIMES.strftime("%H:%M"))
    .set_axis(TIMES.date)
    .rename_axis("Date")
    .to_csv(),
    "padded": TEXT.replace(",", " , "),
    "sep line": "sep=;\n" + export(sep=";"),
    "title": "Splitter, unit 4; daily report\n\n" + TEXT,
    "details": "Site,North,\nExported,2024-04-01 10:00,\nInterval,15,\n,,\n" + TEXT,
    "groups above": ",Flows,Temperatures\n" + TEXT,
    "units": f"{HEADER}\n,t/h,°C\n{BODY}",
    "descriptions": f"{HEADER}\nDescription,Feed flow,Top of the column\nUnit,[t/h],[°C]\n{BODY}",
    "time named below": f",FI101,Tête\nTimestamp,Value,Value\n{BODY}",
    "unnamed time": export(header=None),
    "time last": CLEAN.assign(when=TIMES).to_csv(index=False),
    "empty rows": TEXT.replace("\n", "\n\n,,\n  \n", 4) + ",,\n\n",
    "trailing separators": TEXT.replace("\n", ",,\n"),
    "trailing separators in rows only": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "totals": TEXT + "Total,14838.42,7.5\nAverage,1236.5,0.6\n",
    "footer": TEXT + "\nEnd of report\n",
    "two exports joined": TEXT + TEXT,
    "reversed": CLEAN[::-1].to_csv(),
    "shuffled": CLEAN.sample(frac=1, random_state=1).to_csv(),
    "split rows": pd.concat([CLEAN[["FI101"]], CLEAN[["Tête"]]]).to_csv(),
    "date and time apart": "Date,Time,FI101,Tête\n" + BODY.replace(" ", ","),
    "a time for each tag": paired("time,FI101,time,Tête"),
    "names above the times": paired("FI101,,Tête,"),
    "good qualities": CLEAN.assign(**{"FI101 Quality": "Good"}).to_csv(),
    "long": LONG.to_csv(index=False),
    "long, no header": LONG.to_csv(index=False, header=False),
    "long, by time": LONG.sort_values("time")[["time", "tag", "value"]].to_csv(index=False, header=False),
    "long, with quality": LONG.assign(quality=192).to_csv(index=False, sep=";", decimal=","),
    "long, with quality and no header": LONG.assign(quality="Good").to_csv(index=False, header=False),
    "long, with a title": "Export of unit 4\n" + LONG.to_csv(index=False, header=False),
    "excel": lambda: workbook(Data=CLEAN),
    "excel, notes first": lambda: workbook(Notes=pd.DataFrame({"Remark": ["none"]}, ["a"]), Data=CLEAN),
    "excel, long": lambda: workbook(Data=LONG.set_index("tag")),
    "parquet": lambda: CLEAN.to_parquet(),
    "frame": lambda: CLEAN,
    "frame with a time column": lambda: CLEAN.reset_index(),
    "frame of text": lambda: CLEAN.reset_index().astype(str),
    "frame, long": lambda: LONG.set_index(["time", "tag"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_the_clean_file_with_a_case_or_without(form):
    content = FORMS[form]() if callable(FORMS[form]) else FORMS[form]
    assert_clean(read(content))
    table = read_table(content.encode() if isinstance(content, str) else content)
    assert_clean(replace(table, readings=table.readings[list(CLEAN)]))
    assert table.readings.shape == CLEAN.shape


@pytest.mark.parametrize("header", ["time, fi101 ,TÊTE", "time,FI 101,Te\u0302te", "time,FI101 (t/h),Tête [°C]"])
def test_names_match_loosely(header):
    assert_clean(read(f"{header}\n{BODY}"))


def test_a_long_file_with_unusual_names_is_known_by_its_tags():
    assert_clean(read(LONG.set_axis(["Bezeichnung", "Wann", "Zahl"], axis=1).to_csv(index=False)))


@pytest.mark.parametrize(("name", "good", "bad"), [("IP_TREND_QSTATUS", 0, 2), ("q", 0, -248), ("Güte", 192, 24)])
def test_a_state_code_is_no_value_under_an_unusual_name_for_the_quality(name, good, bad):
    table = CLEAN.reset_index(names="time").melt("time", var_name="tag").assign(**{name: good})
    table.loc[3, ["value", name]] = 248, bad
    expected = CLEAN.to_numpy(copy=True)
    expected[3, 0] = np.nan
    np.testing.assert_array_equal(read(table.to_csv(index=False)).readings, expected)


def test_names_that_differ_only_in_case_stay_apart():
    assert read("time,t1,T1\n0,1,2\n", ["T1", "t1"]).readings.iloc[0].tolist() == [2, 1]


@pytest.mark.parametrize(
    "names", [["101", "102"], ["F", "D"], ["NA", "x[propene]"], ["t", "Time2"], ["21-FIC-101", "10MAR101"]]
)
@pytest.mark.parametrize("timed", [True, False])
def test_unusual_tag_names(names, timed):
    record = read(CLEAN.set_axis(names, axis=1).to_csv(index=timed), names)
    np.testing.assert_array_equal(record.readings, CLEAN)
    assert record.timed == timed
    if timed and names[0] != "101":
        long = LONG.replace(dict(zip(CLEAN, names, strict=True))).to_csv(index=False, header=False)
        np.testing.assert_array_equal(read(long, names).readings, CLEAN)


def test_the_code_page_is_the_one_that_shows_the_tags():
    record = read("time;Расход\n0;1,5\n".encode("cp1251"), ["Расход"])
    assert record.readings.iloc[0, 0] == 1.5
    assert "cp1251" in record.notes[0]


def test_rows_are_numbered_without_a_time():
    record = read(CLEAN.to_csv(index=False) + "Total,7.5\n")
    assert not record.timed
    assert list(record.readings.index) == list(range(1, 13))


def test_a_file_without_a_header_takes_names_from_the_case():
    with pytest.raises(InputError, match=r"data\.columns"):
        read(BODY)
    assert_clean(read(BODY, columns=["time", "FI101", "Tête"]))


def test_three_digits_after_a_comma_are_ambiguous():
    text = "time;A\n0;1,234\n1;2,345\n"
    with pytest.raises(InputError, match=r"line 2.*'1,234'.*data\.decimal"):
        read(text, ["A"])
    assert read(text, ["A"], decimal=",").readings["A"].tolist() == [1.234, 2.345]
    assert read(text, ["A"], decimal=".").readings["A"].tolist() == [1234, 2345]
    with pytest.raises(InputError, match=r"'1\.234'.*data\.decimal"):
        read("time;A;B\n0;1.234;0,5\n1;987;0,6\n", ["A", "B"])


def test_several_sheets_of_readings_need_a_choice():
    content = workbook(March=CLEAN, April=CLEAN + 1)
    with pytest.raises(InputError, match=r"data\.sheet"):
        read(content)
    assert_clean(read(content, sheet="March"))


def test_a_last_line_that_was_cut_is_not_used():
    record = read(TEXT + "2024-03-13 01:00:00,12")
    assert_clean(record)
    assert "cut short" in record.warnings[0]


def test_a_line_that_lost_a_cell_is_reported():
    assert "too few cells: 1, from line 4" in read(TEXT.replace("1235.24,", "")).warnings[0]


def test_the_state_of_the_plant_is_not_a_quality():
    record = read(CLEAN.assign(Status=["Normal", "Shutdown"] * 6).to_csv())
    assert_clean(record)
    assert "data.quality = { Status = false }" in record.warnings[0]
    assert not read(CLEAN.assign(Status=["Normal", "Shutdown"] * 6).to_csv(), quality={"Status": False}).warnings


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows"),
        (HEADER, "no rows"),
        (TEXT.replace("FI101", "FI110"), "'FI101'. Did you mean 'FI110'"),
        (TEXT.replace(".", ","), "line 2 has more cells"),
        (TEXT.replace("1235.24", '"1235.24'), "line 4.*quotation mark"),
        (TEXT.replace("1235.24", '"1235.24').replace("1235.98", '1235.98"'), "line 4.*quotation mark"),
        (TEXT.replace("1235.24", "12\x0035"), "line 4 holds binary"),
        (TEXT.replace("2024-03-12 22:30:00", "2024-03-32 22:30"), "line 4: cannot read the time"),
        (TEXT.replace("2024-03-12 22:30:00", ""), "line 4: there are readings but no time"),
        ("time,FI101,Tête,FI101\n0,1,2,3\n", "columns 2 and 4"),
        (b"\xd0\xcf\x11\xe0 old", r"\.xlsx"),
        (b"PK\x03\x04 damaged", "not a readable"),
        (b"PAR1 damaged", "not a readable"),
        ("<html><table>", "web page"),
        ("a," * 60_000, "limit is 50,000"),
        ("a" * 9_000_000, "limit of 8 MB"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_cannot_be_read_gets_a_message(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_limits_on_size(tmp_path, monkeypatch):
    (tmp_path / "plant.csv").write_text(TEXT, "utf-8")
    monkeypatch.setattr(_sheet, "MAX_CELLS", 10)
    monkeypatch.setattr(_delimited, "MAX_CELLS", 10)
    with pytest.raises(InputError, match=r"plant\.csv: there are more cells"):
        read(tmp_path / "plant.csv")
    monkeypatch.setattr(_reading, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match=r"plant\.csv: the file is larger"):
        read(tmp_path / "plant.csv")


def test_only_required_tags_must_be_present():
    record = read_record(case(["B", "FI101"]), CLEAN, required=["FI101"])
    assert list(record.readings) == ["B", "FI101"]
    assert record.missing == {"B": {"not in the data": 12}, "FI101": {}}


def test_a_frame_is_left_as_it_was():
    frame = CLEAN.copy()
    readings = read(frame, missing_values=[1234.5]).readings
    readings.iloc[1, 1] = 0
    pd.testing.assert_frame_equal(frame, CLEAN)


@pytest.mark.parametrize("index", [TIMES, TIMES.tz_localize("Asia/Kolkata"), pd.Index(np.arange(12) / 4, name="time")])
def test_result_files_read_back(tmp_path, index):
    frame = CLEAN.set_axis(["=1+1", "<script>"], axis=1).set_axis(index)
    write_csv(tmp_path / "reconciled.csv", frame)
    for record in (read(tmp_path / "reconciled.csv", frame.columns), read_table(tmp_path / "reconciled.csv")):
        assert record.readings.to_dict() == frame.to_dict()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_case_files_from_windows_editors(tmp_path, encoding):
    text = "[model]\nkind = 'equations'\n[data]\nfile = 'in\\a.csv'\n[tags]\n'Tête' = { unit = '°C', sigma = 1 }\n"
    (tmp_path / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.csv").write_text(TEXT, "utf-8")
    loaded = load_case(tmp_path)
    assert loaded.tags["Tête"].unit == "°C"
    assert read_record(loaded).readings["Tête"].tolist() == CLEAN["Tête"].tolist()
