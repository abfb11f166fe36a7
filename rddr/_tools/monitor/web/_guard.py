"""Who may see the page.

A web site open in the operator's browser can send requests to 127.0.0.1, and can point its own name there. The Origin
header gives away the first, and the Host header the second.
"""

from __future__ import annotations

import base64
import hmac
import ipaddress
import socket
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from urllib.parse import urlsplit

from rddr._base._errors import InputError

PASSWORD = "RDDR_PASSWORD"
SHORTEST_PASSWORD = 8
MAX_REQUEST_BYTES = 1_000_000
_HEADERS = [
    (
        "Content-Security-Policy",
        "default-src 'self'; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data: blob:; frame-ancestors 'none'",
    ),
    ("X-Content-Type-Options", "nosniff"),
    ("Referrer-Policy", "same-origin"),
]

Application = Callable[[dict[str, Any], Callable[..., Any]], Iterable[bytes]]


class Guard:
    """Checks each request.

    Args:
        host: The address that is served.
        password: "" for none, which only this machine's own address may have.
        names: Further names by which the page is reached, as through a proxy.
    """

    def __init__(self, host: str, password: str, names: Sequence[str] = ()) -> None:
        address = _address(host)
        self._private = host == "localhost" or (address is not None and address.is_loopback)
        if not password and (names or not self._private):
            raise InputError(
                f"{'monitor.hosts' if self._private else f'--host {host}'}: others could reach this page, so it needs "
                f"a password. Put one in the variable {PASSWORD}, or in a file named with --password-file."
            )
        if 0 < len(password) < SHORTEST_PASSWORD:
            raise InputError(f"the page's password is too short. Choose one of {SHORTEST_PASSWORD} characters or more.")
        self._password = password.encode(errors="surrogateescape")
        own = [] if self._private else [socket.gethostname()]
        self._names = {_host_name(name) for name in ("localhost", host, *names, *own)} - {""}

    def wrap(self, application: Application) -> Application:
        def guarded(request: dict[str, Any], start: Callable[..., Any]) -> Iterable[bytes]:
            if refusal := self.refusal(request):
                status, reason = refusal
                ask = [("WWW-Authenticate", 'Basic realm="rddr", charset="UTF-8"')] * status.startswith("401")
                start(status, [("Content-Type", "text/plain; charset=utf-8"), *ask, *_HEADERS])
                return [f"{reason}\n".encode()]
            return application(request, lambda status, headers, *rest: start(status, [*headers, *_HEADERS], *rest))

        return guarded

    def refusal(self, request: dict[str, Any]) -> tuple[str, str] | None:
        """The status and the reason, if a WSGI request is not to be answered."""
        host, origin = request.get("HTTP_HOST", ""), request.get("HTTP_ORIGIN")
        # An address in figures cannot have been pointed here by anybody.
        address = _address(_host_name(host))
        if _host_name(host) not in self._names and not (address and (address.is_loopback or not self._private)):
            return "403 Forbidden", "This monitor is not served under that name. Add the name to hosts in [monitor]."
        if origin is not None and origin.lower() not in (f"http://{host.lower()}", f"https://{host.lower()}"):
            return "403 Forbidden", "Requests from other sites are refused."
        if self._password and request.get("PATH_INFO") != "/health" and not self._knows_password(request):
            return "401 Unauthorized", "Give the monitor's password, with any user name."
        return None

    def _knows_password(self, request: dict[str, Any]) -> bool:
        scheme, _, code = request.get("HTTP_AUTHORIZATION", "").partition(" ")
        try:
            given = base64.b64decode(code).partition(b":")[2]
        except ValueError:
            return False
        return scheme.lower() == "basic" and hmac.compare_digest(given, self._password)


def _host_name(host: str) -> str:
    try:
        return "" if "@" in host else urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None
