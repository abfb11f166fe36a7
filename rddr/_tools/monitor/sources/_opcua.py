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

if TYPE_CHECKING:
    from rddr._case._case import Case

PASSWORD = "RDDR_OPCUA_PASSWORD"
MOST_WAITING = 2_000_000
"""Readings that may wait in memory, as during a pause."""
TIMEOUT = 4.0
NODES_A_REQUEST = 500
UNCHANGED = "not updated"


class _OpcUaKeys(Settings):
    url: str
    nodes: str | dict[str, str]
    interval: float | str = 10.0
    hold: float | str | None = None
    user: str | None = None
    password_file: str | None = None
    certificate: str | None = None
    private_key: str | None = None
    server_certificate: str | None = None


class OpcUa(Source):
    """Polls an OPC UA server, and keeps its quality codes and source times."""

    def __init__(self, settings: Mapping[str, Any], case: Case) -> None:
        if "password" in settings:
            raise InputError(f"monitor.password: keep it out of the case. Use password_file, or set {PASSWORD}.")
        self._keys = keys = _OpcUaKeys.parse(settings, "monitor")
        refuse_hindsight(case)
        if find_spec("asyncua") is None:
            raise missing_extra("OPC UA", "asyncua", "online")
        _check_url(keys.url)
        self._case, self._nodes = case, _nodes(keys.nodes, list(case.tags))
        self._period = self._interval = seconds(keys.interval, "interval")
        self._hold = seconds(keys.hold, "hold") if keys.hold else 0.0
        self._zone = find_zone(case.data.timezone) if case.data.timezone else UTC
        self._password = secret(named_path(case.folder, keys.password_file) if keys.password_file else None, PASSWORD)
        self._security = _security(keys, case)
        self._shut_down = dict.fromkeys(_conditions(case), False)
        self._waiting: deque[Sample] = deque(maxlen=max(100, MOST_WAITING // len(case.tags)))
        self._lost, self._stop = 0, threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)
        self._last: datetime | None = None
        self._used: dict[str, datetime] = {}

    def read(self) -> list[Sample]:
        if self._thread.ident is None:
            self._thread.start()
        return [self._waiting.popleft() for _ in range(min(len(self._waiting), 50))]

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(TIMEOUT)

    async def _run(self) -> None:
        while not self._stop.is_set():
            try:
                await self._poll()
            except (Exception, asyncio.CancelledError) as error:  # asyncua cancels what a lost connection leaves
                reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
                self.trouble = f"No connection to {self._keys.url}: {reason[:200].rstrip('.')}. Trying again."
                await self._sleep(min(self._period, 5.0))

    async def _poll(self) -> None:
        from asyncua import Client, ua
        from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

        client = Client(self._keys.url, timeout=TIMEOUT)
        client.application_uri = "urn:rddr:monitor"
        if self._keys.user:
            client.set_user(self._keys.user)
            client.set_password(self._password)
        if self._security:
            own, key, server = self._security
            await client.set_security(SecurityPolicyBasic256Sha256, own, key, server_certificate=server)
        await client.connect()
        try:
            nodes = [client.get_node(node) for node in self._nodes.values()]

            async def values() -> list[Any]:
                # Not `read_value`, which raises on a value that is uncertain.
                parts = (nodes[first : first + NODES_A_REQUEST] for first in range(0, len(nodes), NODES_A_REQUEST))
                return [each for part in parts for each in await client.read_attributes(part, ua.AttributeIds.Value)]

            while not self._stop.is_set():
                began, seen = monotonic(), await values()
                # A server updates its nodes one by one: look again until it has finished.
                for _ in range(3):
                    await asyncio.sleep(min(0.05, self._period / 10))
                    earlier, seen = seen, await values()
                    if [_stamp(each) for each in earlier] == [_stamp(each) for each in seen]:
                        break
                self._take(dict(zip(self._nodes, seen, strict=True)))
                await self._sleep(began + self._period - monotonic())
        finally:
            with suppress(Exception):
                await client.disconnect()

    async def _sleep(self, span: float) -> None:
        end = monotonic() + span
        while not self._stop.is_set() and (left := end - monotonic()) > 0:
            await asyncio.sleep(min(left, 0.1))

    def _take(self, values: Mapping[str, Any]) -> None:
        """Make a sample, at the newest source time of a good value, if that time is new."""
        readings = {tag: self._reading(value) for tag, value in values.items()}
        now = datetime.now(UTC)
        stamps = {tag: _stamp(values[tag]) or now for tag, each in readings.items() if not isinstance(each, str)}
        if not stamps:
            tag, cause = next(iter(readings.items()))
            self.trouble = f"{self._keys.url} gives no good value at all. {tag}, for one: {cause}."
            return
        self.trouble, time = "", max(stamps.values())
        if all(self._used.get(tag) == stamp for tag, stamp in stamps.items()) or time == self._last:
            return
        for tag, stamp in stamps.items():
            # One measurement must not count as many. An exact input, such as a set point, stands until it changes.
            repeated = stamp == self._used[tag] if tag in self._used else bool(self._last and stamp <= self._last)
            if repeated and self._case.tags[tag].sigma != 0 and (time - stamp).total_seconds() >= self._hold:
                readings[tag] = UNCHANGED
        self._last, self._used = time, self._used | stamps
        self._lost += len(self._waiting) == self._waiting.maxlen
        self._waiting.append(Sample(time.astimezone(self._zone), readings, self._is_left_out(time, readings)))

    def _reading(self, value: Any) -> float | str:
        if not value.StatusCode.is_good():
            return f"bad quality ({value.StatusCode.name})"
        number = None if value.Value is None else value.Value.Value
        if not isinstance(number, Real) or not isfinite(number):
            return "not a number"
        return f"code {float(number):g}" if number in self._case.data.missing_values else float(number)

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
        self._last = after.to_pydatetime()

    def _backlog(self) -> int:
        return len(self._waiting)

    def _events(self) -> list[tuple[str, str]]:
        lost, self._lost = self._lost, 0
        return [("lost", "Too many samples are waiting, and the oldest are being lost.")] if lost else []


def _stamp(value: Any) -> datetime | None:
    stamp = value.SourceTimestamp
    # OPC UA writes "no time" as the year 1601.
    return stamp.replace(tzinfo=UTC) if stamp is not None and stamp.year > 1601 else None


def _check_url(url: str) -> None:
    if "@" in url:
        raise InputError(f"monitor.url: leave out the user and password. Give user, and password_file or {PASSWORD}.")
    with suppress(ValueError):
        if (parts := urlsplit(url)).scheme == "opc.tcp" and parts.hostname and parts.port:
            return
    raise InputError(f'monitor.url: write an address such as "opc.tcp://127.0.0.1:4840", not {url!r:.80}.')


def _nodes(given: str | dict[str, str], tags: list[str]) -> dict[str, str]:
    from asyncua import ua

    if isinstance(given, str):
        if "{tag}" not in given:
            raise InputError('monitor.nodes: write a pattern such as "ns=2;s={tag}", or a table with a node a tag.')
        given = {tag: given.replace("{tag}", tag) for tag in tags}
    for tag in given.keys() - set(tags):
        raise InputError(f"monitor.nodes: the case has no tag {tag!r}. {nearest(tag, tags)}")
    for tag in tags:
        try:
            ua.NodeId.from_string(given[tag])
        except (KeyError, ua.UaError):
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
