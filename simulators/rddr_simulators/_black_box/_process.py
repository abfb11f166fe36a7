"""A child process that answers lines of JSON within a time limit, and never outlives us."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

from rddr import SimulationError

MAX_LINE = 20_000_000
GRACE = 1.0
"""Seconds that a program gets to tidy up once its input has closed."""

# Leads the program's process group and kills it when our end of a pipe closes, which happens however we end.
_GUARD = "import os, sys; os.read(0, 1); import shutil; shutil.rmtree(sys.argv[1], True); os.killpg(0, 9)"


class Stopped(SimulationError):
    """The process has died or been killed. It cannot be asked again."""


class Process:
    """A running program.

    Args:
        command: The program and its arguments. No shell reads them.
        folder: Where it runs.
    """

    def __init__(self, command: Sequence[str], folder: Path) -> None:
        self._owner = os.getpid()
        self._guard: subprocess.Popen[bytes] | None = None
        self._scratch = tempfile.mkdtemp(prefix="rddr-")
        self._said: deque[bytes] = deque(maxlen=3)
        self._deadline, self._late, self._stopped = math.inf, False, threading.Event()
        try:
            if os.name == "posix":  # Windows has no process groups.
                guard = [sys.executable, "-I", "-S", "-c", _GUARD, self._scratch]
                self._guard = subprocess.Popen(guard, stdin=subprocess.PIPE, process_group=0)
            self._child = subprocess.Popen(
                command,
                cwd=folder,
                env={**os.environ, "RDDR_SCRATCH": self._scratch, "PYTHONUNBUFFERED": "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                process_group=self._guard.pid if self._guard else None,
            )
        except (OSError, ValueError) as error:
            self._release()
            raise Stopped(f"{command[0]} cannot be started: {getattr(error, 'strerror', error)}") from None
        self._family = None
        if not self._guard:
            from rddr_simulators._black_box._family import Family

            self._family = Family(self._child.pid)
        self._requests, self._answers = cast(IO[bytes], self._child.stdin), cast(IO[bytes], self._child.stdout)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._listener.start()
        self._watcher.start()

    @property
    def alive(self) -> bool:
        """Whether it can be asked. A forked copy of us must start its own."""
        return self._owner == os.getpid() and not (self._stopped.is_set() or self._late) and self._child.poll() is None

    def ask(self, request: dict[str, Any], time_limit: float) -> dict[str, Any]:
        """The answer to one request."""
        text = json.dumps(request, ensure_ascii=False, default=str).encode() + b"\n"
        self._deadline = time.monotonic() + time_limit
        try:
            answer = self._exchange(text)
        except BaseException:
            self.stop(0.0)  # Or else this request's answer would be taken for the next one's.
            raise
        finally:
            self._deadline = math.inf
        if answer is not None:
            return answer
        self.stop()
        if self._late:
            reason = f"the simulator gave no answer within the time limit of {time_limit:g} s, and was stopped"
        else:
            status = self._child.returncode
            reason = f"the simulator died ({signal.strsignal(-status) if status < 0 else f'exit status {status}'})"
        said = " ".join(b" ".join(self._said.copy()).decode(errors="replace").split())
        raise Stopped(reason + (f". Its last words: {said[-300:]}" if said else ""))

    def stop(self, grace: float = GRACE) -> None:
        """End the program and all that it started."""
        if self._owner != os.getpid() or self._stopped.is_set():
            return
        self._stopped.set()
        if threading.current_thread() is not self._watcher:
            self._watcher.join()
        if grace:
            if self._family:
                self._family.update()
            with suppress(OSError):
                self._requests.close()
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(grace)
        self._kill()
        self._child.wait()
        if threading.current_thread() is not self._listener:
            self._listener.join(GRACE)
        for stream in (self._requests, self._answers):
            with suppress(OSError):
                stream.close()
        self._release()

    def _exchange(self, text: bytes) -> dict[str, Any] | None:
        with suppress(OSError):  # If it has died, what it printed first says why.
            self._requests.write(text)
            self._requests.flush()
        while line := self._answers.readline(MAX_LINE):
            line = line.removeprefix(b"\xef\xbb\xbf").strip()
            if line.startswith(b"{"):
                try:
                    return cast(dict[str, Any], json.loads(line.decode(errors="replace")))
                except (ValueError, RecursionError):
                    shown = line[:200].decode(errors="replace")
                    raise Stopped(f"the simulator's answer is not one line of JSON: {shown}") from None
            self._said.append(line[-300:])  # A banner, or a solver's log.
        return None

    def _listen(self) -> None:
        with cast(IO[bytes], self._child.stderr) as errors:
            while line := errors.readline(1000):
                self._said.append(line)

    def _watch(self) -> None:
        # Killing the program ends a blocked read or write on every platform, and costs a timely call nothing.
        began = looked = time.monotonic()
        while not self._stopped.wait(0.05):
            # Often at first, when a wrapper starts its child.
            if self._family and (now := time.monotonic()) - looked > min((now - began) / 4, 2.0):
                self._family.update()
                looked = now
            self._late = time.monotonic() > self._deadline
            # What a dead program started may still hold its pipes open.
            if self._late or self._child.poll() is not None:
                self._kill()
                return

    def _kill(self) -> None:
        if self._guard:
            with suppress(OSError):
                os.killpg(self._guard.pid, signal.SIGKILL)
        elif self._family:
            self._family.kill()
        self._child.kill()

    def _release(self) -> None:
        if self._guard:
            self._guard.kill()
            self._guard.communicate()
        shutil.rmtree(self._scratch, ignore_errors=True)
