"""The web server, on a thread beside the monitor's."""

from __future__ import annotations

import errno
import socket
import threading
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rddr._base._errors import InputError, missing_extra
from rddr._tools.monitor._settings import secret
from rddr._tools.monitor.web._guard import PASSWORD, Guard

if TYPE_CHECKING:
    from rddr._tools.monitor._loop import Monitor

USUAL_PORTS = range(8050, 8070)
IDLE_SECONDS = 30


class Server:
    """Takes its port at once, so that a wrong one is refused before any long work."""

    def __init__(self, host: str, port: int | None, password_file: Path | None, names: Sequence[str]) -> None:
        if find_spec("dash") is None:
            raise missing_extra("the dashboard", "dash", "online")
        self._guard = Guard(host, secret(password_file, PASSWORD), names)
        self._socket = _listen(host, USUAL_PORTS if port is None else [port])
        self._host, self._port = host, self._socket.getsockname()[1]
        shown = socket.gethostname() if host in ("", "0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self._port}/"
        self._server: Any = None

    def serve(self, monitor: Monitor) -> None:
        from werkzeug.serving import WSGIRequestHandler, make_server

        from rddr._tools.monitor.web._app import build_app

        class Quiet(WSGIRequestHandler):
            timeout = IDLE_SECONDS

            def log(self, *_: Any) -> None:
                """The page asks every second, which would bury the alarms in the log."""

        application: Any = self._guard.wrap(build_app(monitor).server)
        self._server = make_server(
            self._host, self._port, application, threaded=True, request_handler=Quiet, fd=self._socket.fileno()
        )
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._server is not None:
            self._server.shutdown()
        self._socket.close()


def _listen(host: str, ports: Sequence[int]) -> socket.socket:
    for port in ports:
        try:
            return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise InputError(f"cannot serve on {host}, port {port}: {error}. Check --host and --port.") from None
    raise InputError(f"port {ports[0]} is in use, perhaps by another monitor. Choose another with --port.")
