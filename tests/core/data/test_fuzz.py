"""Whatever it is given, the reader returns a sound record or raises `InputError`."""

import random

import numpy as np
import pytest

from plant_records import CLEAN, TIMES, export, long_form, read
from rddr._base._errors import InputError
from rddr._data import read_table
from rddr._tools.profile._describe import describe
from rddr._tools.profile._report import headlines

SEEDS = [
    export(),
    export(TIMES.strftime("%d/%m/%Y %I:%M %p"), sep=";", decimal=","),
    export(TIMES.strftime("%d-%b-%y %H:%M:%S+01:00"), sep="\t"),
    export(TIMES.strftime("%H:%M:%S")),
    export(45000 + np.arange(12) / 96),
    export(np.arange(12), header="t (min)", sep=" "),
    "Date,Time,FI101,Quality,Tête,Quality\n,,t/h,,C,\n" + "2024-10-27,02:30,1,Good,2,0\n" * 2,
    "FI101,,Tête,\n2024-03-04 06:00,1,2024-03-04 06:01,2\n2024-03-04 07:00,3,,\n",
    CLEAN.to_csv(index=False),
    long_form().assign(status=0).to_csv(index=False),
    long_form().to_csv(index=False, header=False),
]
PIECES = [*',;\t\n\r" .:-+/%0919eTZ²٣é\0\ufeff', "", "Bad", "nan", "inf", "1e400", "9" * 25, "True", "FI101", "time"]
PIECES += [
    "2024-10-27 02:30",
    "0001-01-01",
    "9999-12-31",
    "Total",
    "Quality",
    "tag",
    "value",
    "+99:99",
    "1e-320",
    "1e29",
]
KEYS = [
    *({"time_format": form} for form in ("excel", "epoch-s", "day-first", "year-first", "%d/%m/%Y", "%", "%Y%z", "h")),
    *({"timezone": zone} for zone in ("Europe/Berlin", "-03:00", "../x", "Europe")),
    *({"time": name} for name in ("", "time", "FI101")),
    *({"interval": length} for length in ("1 h", 1e-300, 7)),
    *({"leave_out": [item]} for item in ("FI101 < 1235", "Tête == Bad", {"start": 3}, {"end": "2024-03-12"})),
    *({"encoding": name} for name in ("utf-16", "hex", "none")),
    {"decimal": ","}, {"decimal": "."}, {"columns": ["time", "FI101", "Tête"]}, {"repeated": "mean"},
    {"held": ["FI101"]}, {"skip_unsteady": True}, {"good_quality": [0]},
]  # fmt: skip
TAGS = [{}, {}, {"delay": "20 min"}, {"delay": 2}, {"sigma": "auto"}]


def mutated(chance):
    text = chance.choice(SEEDS)
    for _ in range(chance.randrange(5)):
        start = chance.randrange(len(text) + 1)
        end = start + chance.choice([0, 0, 1, 3, 20, 1000])
        piece = chance.choice(PIECES)
        everywhere = chance.random() < 0.3 and end > start and text
        text = text.replace(text[start:end] or ",", piece) if everywhere else text[:start] + piece + text[end:]
    return text.encode(chance.choice(["utf-8"] * 4 + ["utf-16", "cp1252"]), "replace")


def check(seed):
    chance = random.Random(seed)
    content = mutated(chance)
    keys = {key: value for each in chance.sample(KEYS, chance.randrange(3)) for key, value in each.items()}
    try:
        if seed % 4:
            record = read(content, {"FI101": {}, "Tête": chance.choice(TAGS)}, **keys)
        else:
            record = read_table(content)
            headlines(describe(record, 3, 5))
    except InputError:
        return False
    readings = record.readings
    assert len(readings) and readings.index.is_monotonic_increasing and readings.index.is_unique
    assert not np.isinf(readings.to_numpy()).any()
    assert {tag: sum(causes.values()) for tag, causes in record.missing.items()} == readings.isna().sum().to_dict()
    return True


@pytest.mark.parametrize("seeds", [range(400), pytest.param(range(400, 5000), marks=pytest.mark.slow)])
def test_mutated_files(seeds):
    assert 0.2 < np.mean([check(seed) for seed in seeds]) < 0.8


def test_a_damaged_parquet_file():
    content, chance, refused = CLEAN.to_parquet(), random.Random(0), 0
    for _ in range(30):
        place = chance.randrange(len(content))
        try:
            read(content[:place] + chance.randbytes(4) + content[place + 4 :])
        except InputError:
            refused += 1
    assert refused
