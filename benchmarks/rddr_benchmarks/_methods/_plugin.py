"""Finding the `rddr.Method` that a suite names."""

from __future__ import annotations

import hashlib
import inspect
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from rddr._base import _plugins
from rddr._base._errors import InputError, nearest
from rddr._base._files import read_bytes
from rddr._case._case import MAX_CASE_BYTES, named_path
from rddr._contracts._method import Method

OURS = "rddr"
"""The value of `method` that means no plugin."""


@dataclass(frozen=True)
class Plugin:
    """A method, with its options. It can be sent to another process.

    Attributes:
        target: A registered name, "FILE.py:CLASS" with the file relative to `folder`, "MODULE:CLASS", or the class.
    """

    target: str | type[Method]
    options: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = Path()

    def load(self) -> type[Method]:
        """The class. It is refused if it is no method, or does not take these options."""
        kind = self._find(self.target) if isinstance(self.target, str) else self.target
        if not (isinstance(kind, type) and issubclass(kind, Method)):
            raise InputError(f"method: {kind!r:.60} is not a subclass of rddr.Method. Give the class itself.")
        if inspect.isabstract(kind):
            raise InputError(f"method: {kind.__name__} has no step. Add step(self, time, readings, sigmas).")
        signature = inspect.signature(kind)
        try:
            signature.bind(None, **self.options)
        except TypeError as error:
            known = list(signature.parameters)[1:]
            if unknown := [key for key in self.options if key not in known]:
                raise InputError(f"method_options: unknown key {unknown[0]!r}. {nearest(unknown[0], known)}") from None
            raise InputError(f"method: {kind.__name__}(case, **method_options) does not work: {error}.") from None
        return kind

    @property
    def identity(self) -> str:
        """Changes with the options, and with the text of the class's file."""
        kind = self.load()
        file = Path(getattr(sys.modules.get(kind.__module__), "__file__", None) or "")
        text = file.read_bytes() if file.is_file() else b""
        return repr((kind.__module__, kind.__qualname__, dict(self.options), hashlib.sha256(text).hexdigest()))

    def _find(self, target: str) -> Any:
        source, _, name = target.rpartition(":")
        if not source:
            if name not in (names := _plugins.registered("methods")):
                advice = f'{nearest(name, [OURS, *names])} For a class of your own, write "FILE.py:CLASS".'
                raise InputError(f"method: unknown method {name!r}. {advice}")
            return _plugins.load("methods", name)
        try:
            module = _run_file(named_path(self.folder, source)) if source.endswith(".py") else import_module(source)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"method: {source} does not load: {type(error).__name__}: {error}. Mend it.") from error
        if not hasattr(module, name):
            classes = [key for key, each in vars(module).items() if isinstance(each, type)]
            raise InputError(f"method: {source} has no class {name!r}. {nearest(name, classes)}")
        return getattr(module, name)


def _run_file(path: Path) -> ModuleType:
    """The file as a module, which may import its neighbours. It is run again only if its text has changed."""
    path = path.absolute()
    text = read_bytes(path, MAX_CASE_BYTES)
    name = f"_rddr_method_{hashlib.sha256(bytes(path) + text).hexdigest()[:16]}"
    if name not in sys.modules:
        sys.modules[name] = module = ModuleType(name)
        module.__file__ = str(path)
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            sys.path.remove(str(path.parent))
    return sys.modules[name]
