"""An OPC UA server. Values are only ever read."""

from __future__ import annotations

import asyncio
import threading
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib.util import find_spec
from math import isfinite
from numbers import Real
from time import monotonic
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import numpy as np

from rddr._base._errors import InputError, missing_extra, nearest
from rddr._base._settings import Settings
from rddr._case._case import named_path
from rddr._contracts._source import Sample, Source
from rddr._data._periods import condition_tag, holds, within
from rddr._data._signals import Signal
from rddr._data._times import Clock
from rddr._data._zones import find_zone
from rddr._tools.monitor._settings import seconds, secret
from rddr._tools.monitor.sources import refuse_hindsight
from rddr._tools.monitor.sources._opcua_clocks import SourceClocks

if TYPE_CHECKING:
    from rddr._case._case import Case

PASSWORD = "RDDR_OPCUA_PASSWORD"
MOST_WAITING = 2_000_000
"""Readings that may wait in memory, as during a pause."""
CLOSING = 4.0
UNCHANGED = "not updated"
# Good codes of values that are not measurements, and the limit bits of any code (Part 8, 6.3.3; Part 4, 7.39.1).
_NOT_MEASURED = {0x0096: "GoodLocalOverride", 0x0030: "GoodClamped", 0x00DC: "GoodEdited"}
_LIMITS = ("", "at its low limit", "at its high limit", "held constant")


class _OpcUaKeys(Settings):
    url: str
    """Such as `"opc.tcp://127.0.0.1:4840"`."""
    nodes: str | dict[str, str]
    """A pattern, `"nsu=urn:plant;s={tag}"`, or a table by tag."""
    interval: float | str = 10.0
    """Between polls, in seconds or as `"1 min"`."""
    hold: float | str | None = None
    """How long a value may be used again after its source time."""
    timeout: float | str = 10.0
    """For each answer."""
    user: str | None = None
    """The login. The password may also be in `RDDR_OPCUA_PASSWORD`."""
    password_file: str | None = None
    """The login. The password may also be in `RDDR_OPCUA_PASSWORD`."""
    certificate: str | None = None
    """With the URI `urn:rddr:monitor`. It turns on Basic256Sha256, signed and encrypted."""
    private_key: str | None = None
    """That certificate's."""
    server_certificate: str | None = None
    """Proves who the server is."""
    allow_plain_password: bool = False
    """Send the password even where nothing encrypts it."""


class OpcUa(Source):
    """Polls an OPC UA server, and keeps its quality codes and source times."""

    def __init__(self, settings: Mapping[str, Any], case: Case) -> None:
        if "password" in settings:
            raise InputError(f"monitor.password: keep it out of the case. Use password_file, or set {PASSWORD}.")
        keys = _OpcUaKeys.parse(settings, "monitor")
        refuse_hindsight(case)
        if find_spec("asyncua") is None:
            raise missing_extra("OPC UA", "asyncua", "online")
        from rddr._tools.monitor.sources._opcua_client import Endpoint

        _check_url(keys.url)
        self._case, nodes = case, _nodes(keys.nodes, list(case.tags))
        self._period = self._interval = seconds(keys.interval, "interval")
        self._hold = seconds(keys.hold, "hold") if keys.hold else 0.0
        self._zone = find_zone(case.data.timezone) if case.data.timezone else UTC
        password = secret(named_path(case.folder, keys.password_file) if keys.password_file else None, PASSWORD)
        timeout, security = seconds(keys.timeout, "timeout"), _security(keys, case)
        self._server = Endpoint(keys.url, nodes, timeout, keys.user, password, security, keys.allow_plain_password)
        self._clocks = SourceClocks(self._period)
        self._shut_down = dict.fromkeys(_conditions(case), False)
        self._waiting: deque[Sample] = deque(maxlen=max(100, MOST_WAITING // len(case.tags)))
        self._lost, self._stop = 0, threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)

    def read(self) -> list[Sample]:
        if self._thread.ident is None:
            self._thread.start()
        return [self._waiting.popleft() for _ in range(min(len(self._waiting), 50))]

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(CLOSING)

    async def _run(self) -> None:
        from rddr._tools.monitor.sources._opcua_client import Refused

        while not self._stop.is_set():
            try:
                await self._poll()
            except Refused as error:
                self.trouble = str(error)
                return
            except (Exception, asyncio.CancelledError) as error:  # asyncua cancels what a lost connection leaves
                reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
                if isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError):
                    reason = f"no answer within {self._server.timeout:g} s. If it is only slow, raise monitor.timeout"
                self.trouble = f"No connection to {self._server.url}: {reason[:200].rstrip('.')}. Trying again."
                await self._sleep(min(self._period, 5.0))

    async def _poll(self) -> None:
        async with self._server.connection() as connection:
            while not self._stop.is_set():
                began, (seen, now) = monotonic(), await connection.read()
                # A server updates its nodes one by one: look again until it has finished, if there is time.
                for _ in range(3):
                    if monotonic() - began > max(self._period / 2, 1.0):
                        break
                    await asyncio.sleep(min(0.05, self._period / 10))
                    earlier, (seen, now) = seen, await connection.read()
                    if list(map(_stamp, earlier.values())) == list(map(_stamp, seen.values())):
                        break
                self._take(seen, now)
                await self._sleep(began + self._period - monotonic())

    async def _sleep(self, span: float) -> None:
        end = monotonic() + span
        while not self._stop.is_set() and (left := end - monotonic()) > 0:
            await asyncio.sleep(min(left, 0.1))

    def _take(self, values: Mapping[str, Any], now: datetime) -> None:
        """Make a sample, if a good value is new."""
        readings = {tag: self._reading(tag, value) for tag, value in values.items()}
        stamps = {tag: _stamp(values[tag]) or now for tag, each in readings.items() if not isinstance(each, str)}
        if not stamps:
            tag, cause = next(iter(readings.items()))
            self.trouble = f"{self._server.url} gives no good value at all. {tag}, for one: {cause}."
            return
        self.trouble = ""
        if not (dated := self._clocks.date(stamps, now)):
            return
        time, fresh = dated
        for tag in stamps.keys() - fresh:
            # One measurement must not count as many. An exact input, such as a set point, stands until it changes.
            age = max((time - self._clocks.measured[tag]).total_seconds(), 0.0)
            if self._case.tags[tag].sigma != 0 and age >= self._hold:
                readings[tag] = UNCHANGED
        self._lost += len(self._waiting) == self._waiting.maxlen
        self._waiting.append(Sample(time.astimezone(self._zone), readings, self._is_left_out(time, readings)))

    def _reading(self, tag: str, value: Any) -> float | str:
        if value is None:
            return "bad node (the server lacks its namespace; check nsu= in monitor.nodes)"
        status, data = value.StatusCode, self._case.data
        if not status.is_good():
            return f"bad quality ({type(status)(status.value & 0xFFFF0000).name})"
        # A set point is what it is, whoever set it.
        for doubt in (_NOT_MEASURED.get(status.value >> 16), _LIMITS[status.value >> 8 & 3]):
            if doubt and self._case.tags[tag].sigma != 0 and doubt not in (data.good_quality or ()):
                return f"bad quality ({doubt})"
        number = None if value.Value is None else value.Value.Value
        if not isinstance(number, Real) or not isfinite(number):
            return "not a number"
        with np.errstate(over="ignore"):  # A code may have passed through a 32-bit Float.
            coded = any(number in (code, float(np.float32(code))) for code in data.missing_values)
        return f"code {float(number):g}" if coded else float(number)

    def _is_left_out(self, time: datetime, readings: Mapping[str, float | str]) -> bool:
        times, tags = np.array([time.timestamp() * 1e6]), self._case.tags
        for condition in self._shut_down:
            if not isinstance(reading := readings[tag := condition_tag(condition)], str):
                signal = {tag: Signal(times, np.array([reading]), None)}
                self._shut_down[condition] = bool(holds(condition, signal, {tag: tags[tag].unit or ""}, times)[0])
        periods = (item for item in self._case.data.leave_out if not isinstance(item, str))
        return any(self._shut_down.values()) or any(within(each, times, Clock(True, self._zone))[0] for each in periods)

    def _resume(self, after: Any, bookmark: str | None) -> None:
        if getattr(after, "tzinfo", None) is None:
            raise InputError("the store's times have no zone, so they are not an OPC UA server's. Use another --store.")
        self._clocks.last = after.to_pydatetime()

    def _backlog(self) -> int:
        return len(self._waiting)

    def _events(self) -> list[tuple[str, str]]:
        lost, self._lost = self._lost, 0
        events = [("lost", "Too many samples are waiting, and the oldest are being lost.")] if lost else []
        for notices in (self._server.notices, self._clocks.notices):
            events += [notices.pop(0) for _ in range(len(notices))]
        return events


def _stamp(value: Any) -> datetime | None:
    from rddr._tools.monitor.sources._opcua_client import as_utc

    return None if value is None else as_utc(value.SourceTimestamp)


def _check_url(url: str) -> None:
    if "@" in url:
        raise InputError(f"monitor.url: leave out the user and password. Give user, and password_file or {PASSWORD}.")
    with suppress(ValueError):
        if (parts := urlsplit(url)).scheme == "opc.tcp" and parts.hostname and parts.port:
            return
    raise InputError(f'monitor.url: write an address such as "opc.tcp://127.0.0.1:4840", not {url!r:.80}.')


def _nodes(given: str | dict[str, str], tags: list[str]) -> dict[str, str]:
    from rddr._tools.monitor.sources._opcua_client import parse_node

    if isinstance(given, str):
        if "{tag}" not in given:
            raise InputError('monitor.nodes: write a pattern such as "ns=2;s={tag}", or a table with a node a tag.')
        given = {tag: given.replace("{tag}", tag) for tag in tags}
    for tag in given.keys() - set(tags):
        raise InputError(f"monitor.nodes: the case has no tag {tag!r}. {nearest(tag, tags)}")
    for tag in tags:
        try:
            parse_node(given[tag])
        except (KeyError, ValueError):
            raise InputError(f'monitor.nodes: give the node of {tag}, in a form such as "ns=2;s={tag}".') from None
    return {tag: given[tag] for tag in tags}


def _security(keys: _OpcUaKeys, case: Case) -> list[str]:
    files = {key: getattr(keys, key) for key in ("certificate", "private_key", "server_certificate")}
    for key, name in files.items() if any(files.values()) else ():
        if not name or not named_path(case.folder, name).is_file():
            raise InputError(f"monitor.{key}: name a file that exists. Encryption needs all of {', '.join(files)}.")
    return [str(named_path(case.folder, name)) for name in files.values() if name]


def _conditions(case: Case) -> list[str]:
    conditions = [item for item in case.data.leave_out if isinstance(item, str)]
    for tag in map(condition_tag, conditions):
        if tag not in case.tags:
            raise InputError(f"data.leave_out: only tags are read from OPC UA, and {tag!r} is none. Use a tag.")
    return conditions
