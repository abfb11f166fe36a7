"""Where a store can be. Windows' paths and a full disk are simulated."""

import errno
import sqlite3
from pathlib import Path

import pytest

from monitored_plants import SPLITTER, splitter_record, write_case
from rddr._cli import main


@pytest.fixture
def monitor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_case(tmp_path, SPLITTER, splitter_record(3), speed="max")
    return lambda store, *more: main(["monitor", "case.toml", "--no-page", "--speed=max", "--store", store, *more])


@pytest.mark.parametrize("store", [r"\\files\plant\a.sqlite", "//files-1/plant/a.sqlite", r"\\?\UNC\files\a.sqlite"])
def test_a_share_is_refused(monitor, capsys, store):
    assert monitor(store) == 2
    assert "network share. Name a file on a local disk" in capsys.readouterr().err


def test_signs_in_a_path_are_not_read_as_those_of_an_address(monitor):
    store = "100% #1 & é/a.sqlite"
    assert monitor(store) == monitor(store, "--export", "out") == 0


def test_a_full_disk_at_the_start_has_a_status_that_a_service_restarts(monitor, monkeypatch, capsys):
    connect = sqlite3.connect

    def with_quota(*arguments, **keys):
        (connection := connect(*arguments, **keys)).execute("PRAGMA max_page_count = 2")
        return connection

    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    for owner, name, fault in ((sqlite3, "connect", with_quota), (Path, "mkdir", no_room)):
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, fault)
            assert monitor("store") == 1
    assert "disk is full" in capsys.readouterr().err
    assert monitor("store") == 0 and monitor("plant.csv") == 2
