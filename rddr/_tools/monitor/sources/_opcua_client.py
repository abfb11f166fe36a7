"""A connection to an OPC UA server that keeps to the server's limits, and to the user's."""

from __future__ import annotations

import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from urllib.parse import unquote

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

NODES_A_REQUEST = 500
_CODES = ua.StatusCodes
_REJECTED = (_CODES.BadUserAccessDenied, _CODES.BadIdentityTokenRejected, _CODES.BadIdentityTokenInvalid)
_TOO_MUCH = (
    _CODES.BadTooManyOperations,
    _CODES.BadRequestTooLarge,
    _CODES.BadResponseTooLarge,
    _CODES.BadEncodingLimitsExceeded,
)


class Refused(Exception):
    """Connecting again would not help, and might lock the account."""


@dataclass
class Endpoint:
    """Where the values are, and how to log in.

    Attributes:
        nodes: The node id of each tag, as it was written.
        security: The files of our certificate, our key and the server's certificate; or none.
        notices: As (kind, sentence). The caller empties it.
    """

    url: str
    nodes: Mapping[str, str]
    timeout: float
    user: str | None
    password: str = field(repr=False)
    security: list[str]
    allow_plain_password: bool
    notices: list[tuple[str, str]] = field(default_factory=list)
    _first_namespaces: dict[int, str] = field(default_factory=dict)

    @asynccontextmanager
    async def connection(self) -> AsyncIterator[Connection]:
        # asyncua's watchdog has a time limit of its own, of 1 s unless it is given.
        client = Client(self.url, timeout=self.timeout, watchdog_intervall=self.timeout)
        client.application_uri = "urn:rddr:monitor"
        if self.security:
            own, key, server = self.security
            await client.set_security(SecurityPolicyBasic256Sha256, own, key, server_certificate=server)
        elif self.user and self.password and not self.allow_plain_password:
            await self._refuse_plain_password()
        if self.user:
            client.set_user(self.user)
            client.set_password(self.password)
        try:
            await client.connect()
        except ua.UaStatusCodeError as error:
            if self.user and error.code in _REJECTED:
                raise Refused(
                    f"{self.url} rejects the user {self.user!r} or the password ({ua.StatusCode(error.code).name}). "
                    "It is not tried again, which could lock the account. Correct it, and start the monitor again."
                ) from None
            raise
        try:
            yield await Connection(client, self).prepared()
        finally:
            with suppress(Exception):
                await client.disconnect()

    def resolve(self, namespaces: list[str]) -> dict[str, Any]:
        """The tags' nodes, less those of a namespace that the server lacks.

        An index may change between connections (Part 3, 5.2.2), so it stands for the namespace that first had it.
        """
        found, moved = {}, {}
        for tag, text in self.nodes.items():
            uri, node = parse_node(text)
            index: Any = node.NamespaceIndex
            if uri is None and index > 1:  # 0 and 1 are fixed by the standard.
                if index < len(namespaces):
                    self._first_namespaces.setdefault(index, namespaces[index])
                if (first := self._first_namespaces.get(index)) in namespaces and namespaces.index(first) != index:
                    uri = moved[index] = first
            if uri is None or uri in namespaces:
                index = index if uri is None else namespaces.index(uri)
                found[tag] = ua.NodeId(node.Identifier, index, node.NodeIdType)
        for index, uri in moved.items():
            advice = f'It is followed until the monitor stops. In monitor.nodes, write "nsu={uri};" for "ns={index};".'
            self.notices.append(("namespace", f"The server has moved namespace {index} to another index. {advice}"))
        return found

    async def _refuse_plain_password(self) -> None:
        """On an open channel, only the endpoint's token policy can encrypt a password (Part 4, 7.41)."""
        endpoints = await Client(self.url, timeout=self.timeout).connect_and_get_server_endpoints()
        if not (plain := [each for each in endpoints if each.SecurityMode == ua.MessageSecurityMode.None_]):
            raise ConnectionError("it takes only encrypted connections. Set certificate and its two keys")
        for endpoint in plain:
            policies = (each for each in endpoint.UserIdentityTokens if each.TokenType == ua.UserTokenType.UserName)
            if (next((each.SecurityPolicyUri for each in policies), None) or "#None").endswith("#None"):
                raise Refused(
                    f"{self.url} would take the password in clear text, so it was not sent. Under [monitor], set "
                    "certificate, private_key and server_certificate, or else allow_plain_password = true."
                )


class Connection:
    """Reads all the tags, in as many requests as the server needs."""

    def __init__(self, client: Any, server: Endpoint) -> None:
        self._client, self._server, self._most = client, server, NODES_A_REQUEST
        self._nodes: dict[str, Any] = {}

    async def prepared(self) -> Connection:
        """With the server's limit, where it states one (Part 5, 6.3.11)."""
        limit = await self._value(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
        if isinstance(limit, int) and limit > 0:
            self._most = min(self._most, limit)
        return self

    async def read(self) -> tuple[dict[str, Any], datetime]:
        """Each tag's data value, or None where its namespace is unknown; and the server's time."""
        if len(self._nodes) < len(self._server.nodes):  # A server that is starting adds its namespaces one by one.
            self._nodes = self._server.resolve(await self._value(ua.ObjectIds.Server_NamespaceArray) or [])
        *values, clock = await self._read([*self._nodes.values(), ua.ObjectIds.Server_ServerStatus_CurrentTime])
        now = as_utc(clock.Value and clock.Value.Value) or datetime.now(UTC)
        return dict.fromkeys(self._server.nodes) | dict(zip(self._nodes, values, strict=True)), now

    async def _value(self, node: int) -> Any:
        (found,) = await self._read([node])
        return found.Value and found.Value.Value

    async def _read(self, nodes: list[Any]) -> list[Any]:
        values: list[Any] = []
        while part := nodes[len(values) : len(values) + self._most]:
            # Not `read_value`, which raises on a value that is uncertain.
            try:
                answer = await self._client.read_attributes(map(self._client.get_node, part), ua.AttributeIds.Value)
                if len(answer) != len(part):
                    raise ConnectionError(f"it answered {len(answer)} of {len(part)} nodes")
                values += answer
            except ua.UaStatusCodeError as error:
                if error.code not in _TOO_MUCH or len(part) == 1:
                    raise
                self._most = len(part) // 2
        return values


def parse_node(text: str) -> tuple[str | None, Any]:
    """The URI of a node id's namespace, if it is written with `nsu=`, and the node. Raises `ValueError`."""
    parts = re.fullmatch(r"\s*(?:svr=0;)?(?:nsu=([^;]+);)?(.*)", text, re.DOTALL)
    assert parts
    try:
        node = ua.NodeId.from_string(parts[2])
    except ua.UaError:
        raise ValueError(text) from None
    if parts[2].startswith("svr=") or getattr(node, "ServerIndex", 0):  # on another server
        raise ValueError(text)
    uri = parts[1] or getattr(node, "NamespaceUri", None)
    return uri and re.sub("%(3B|25)", lambda code: unquote(code[0]), uri, flags=re.IGNORECASE), node


def as_utc(stamp: Any) -> datetime | None:
    # OPC UA writes "no time" as the year 1601.
    return stamp.replace(tzinfo=UTC) if isinstance(stamp, datetime) and stamp.year > 1601 else None
