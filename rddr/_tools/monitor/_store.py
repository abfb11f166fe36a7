"""The store: one SQLite file. Every later release must open what this one writes, so columns are only ever added."""

from __future__ import annotations

import errno
import json
import os
import re
import shutil
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rddr._base._errors import InputError

FORMAT = 1
APPLICATION = int.from_bytes(b"rddr")
_SLASH = r"[\\/]"
_SHARE = re.compile(rf"{_SLASH}{{2}}(?![?.]{_SLASH}[A-Za-z]:)[^\\/]")
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS)
_LEAST_ROOM = 1_000_000

Statement = tuple[str, Iterable[Sequence[Any]]]
"""SQL, and the parameters of each time that it is to run."""

# Values are in the tags' units, and NULL is "not known". `received`, `raised` and the like are seconds since 1970.
_SCHEMA = f"""
BEGIN;
CREATE TABLE variables (id INTEGER PRIMARY KEY, name TEXT NOT NULL, unit TEXT NOT NULL, measured INTEGER NOT NULL);
CREATE TABLE cases (
    first_sample INTEGER NOT NULL, keys TEXT NOT NULL, auto_sigmas TEXT NOT NULL, timed INTEGER NOT NULL);
CREATE TABLE samples (
    number INTEGER PRIMARY KEY, time NOT NULL, model_time REAL NOT NULL UNIQUE, received REAL NOT NULL,
    status TEXT NOT NULL, objective REAL, chi2 REAL, dof INTEGER, iterations INTEGER, seconds REAL, bookmark TEXT);
CREATE TABLE readings (
    sample INTEGER, variable INTEGER, reading REAL, estimate REAL, sigma REAL, residual REAL, discrepancy REAL,
    compensation REAL, flag TEXT, cause TEXT, PRIMARY KEY (sample, variable)) WITHOUT ROWID;
CREATE TABLE inferred (
    sample INTEGER, variable INTEGER, estimate REAL, sigma REAL, PRIMARY KEY (sample, variable)) WITHOUT ROWID;
CREATE TABLE hindsight (
    sample INTEGER, variable INTEGER, estimate REAL, residual REAL, discrepancy REAL, flag TEXT,
    PRIMARY KEY (sample, variable)) WITHOUT ROWID;
CREATE TABLE set_aside (
    time NOT NULL, readings TEXT NOT NULL, reason TEXT NOT NULL, received REAL NOT NULL, UNIQUE (time, readings));
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, tag TEXT NOT NULL, text TEXT NOT NULL, time, count INTEGER NOT NULL,
    raised REAL NOT NULL, cleared REAL, acknowledged REAL);
CREATE INDEX active_alarms ON alarms (kind, tag) WHERE cleared IS NULL;
CREATE INDEX unacknowledged_alarms ON alarms (kind, tag) WHERE acknowledged IS NULL;
CREATE TABLE checkpoint (
    id INTEGER PRIMARY KEY CHECK (id = 1), sample INTEGER NOT NULL, code TEXT NOT NULL, keys TEXT NOT NULL, state BLOB);
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Store:
    """A connection to a store, for one thread."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path, self.connection = path, connection

    def all(self, query: str, *parameters: Any) -> list[Any]:
        return self.connection.execute(query, parameters).fetchall()

    def one(self, query: str, *parameters: Any) -> Any:
        """The first row, or None."""
        return next(iter(self.all(query, *parameters)), None)

    def write(self, statements: Iterable[Statement]) -> None:
        """All of them, or none."""
        try:
            self.connection.execute("BEGIN IMMEDIATE")
            for query, rows in statements:
                self.connection.executemany(query, rows)
            self.connection.execute("COMMIT")
        finally:
            if self.connection.in_transaction:
                self.connection.execute("ROLLBACK")

    def last_number(self) -> int:
        """Samples count from 1."""
        return self.one("SELECT coalesce(max(number), 0) FROM samples")[0]


@contextmanager
def visit(path: Path) -> Iterator[Store]:
    """An existing store, as it is at one moment, whether or not a monitor is writing to it."""
    address = f"file:{quote(os.fsencode(_local(path)), safe='')}?mode=rw"
    with closing(sqlite3.connect(address, uri=True, isolation_level=None)) as connection:
        yield Store(path, connection)


@contextmanager
def own(path: Path, durable: bool) -> Iterator[Store]:
    """A store for the one monitor that writes to it, made if it is new.

    Args:
        path: The file.
        durable: Whether each sample must outlast a power cut, and not only the end of the process.
    """
    with explained(path):
        _local(path).parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, isolation_level=None)
    with closing(connection):
        store = Store(path, connection)
        with explained(path):
            check_format(store, may_be_new=True)
        with _locked(path):
            with explained(path):
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                connection.execute("PRAGMA journal_size_limit = 8000000")
                if not store.one("SELECT 1 FROM sqlite_master"):
                    connection.executescript(_SCHEMA)
            yield store


def check_format(store: Store, may_be_new: bool = False) -> None:
    if may_be_new and not store.one("SELECT 1 FROM sqlite_master"):
        return
    if store.one("PRAGMA application_id")[0] != APPLICATION:
        raise InputError(f"{store.path}: this is not a store of rddr's. Name another file with --store.")
    if (found := store.one("PRAGMA user_version")[0]) > FORMAT:
        raise InputError(f"{store.path}: this store has format {found}, and this rddr reads {FORMAT}. Upgrade rddr.")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Word the failures of opening a store."""
    try:
        yield
    except (sqlite3.DatabaseError, OSError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot use this store: {reason}. Mend that, or name another with --store.") from None


def disk_is_at_fault(error: BaseException | None, path: Path) -> bool:
    """Whether an error, or one that led to it, comes from a disk that is full or failing."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _DISK_ERRORS:
            return True
        if (code := getattr(error, "sqlite_errorcode", 0) & 0xFF) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            return True
        if code == sqlite3.SQLITE_CANTOPEN:  # SQLite does not say why.
            with suppress(OSError):
                return shutil.disk_usage(path.parent).free < _LEAST_ROOM
        error = error.__cause__ or error.__context__
    return False


def _local(path: Path) -> Path:
    """The absolute path. SQLite's log needs shared memory, which a network share does not give."""
    resolved = path.resolve()  # A mapped drive becomes its share.
    for text in (str(path), str(resolved)):
        # On other systems, two slashes may also be only one too many.
        if _SHARE.match(text) and (os.name == "nt" or not os.path.isdir(f"/{re.split(_SLASH, text)[2]}")):
            raise InputError(
                f"{path}: a store cannot be on a network share. Name a file on a local disk with --store, and copy any "
                "existing store there. --export can write to a share."
            )
    return resolved


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """SQLite's own lock on an empty file works on every system, and ends with the process."""
    path = path.resolve()
    with explained(path):
        lock = sqlite3.connect(path.with_name(f"{path.name}-lock"), timeout=0, isolation_level=None)
    with closing(lock):
        with explained(path):
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                advice = "Stop it, or use another --store."
                raise InputError(f"{path}: another monitor is using this store. {advice}") from None
        yield


def to_json(value: Mapping[str, Any]) -> str:
    return json.dumps(value, sort_keys=True, ensure_ascii=False)
