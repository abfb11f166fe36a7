"""Reading text as people save it, and writing files atomically."""

import codecs
import os
import re
import time
from collections.abc import Iterable
from pathlib import Path

from rddr._base._errors import InputError

# UTF-32 first: its little-endian mark starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = tuple(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 932, 936, 949, 950, 850))
_SAMPLE = 200_000
_STRAY = re.compile("[\udc80-\udcff]")


class WriteError(InputError):
    """A file cannot be written, replaced or removed."""

    def __init__(self, path: Path, reason: str | None) -> None:
        super().__init__(path, reason)
        self.path, self.reason = path, reason

    def __str__(self) -> str:
        return (
            f"{self.path}: cannot write it: {self.reason}. "
            "Close it if another program, such as Excel, has it open; or choose another folder."
        )


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of a file, which is refused unread if it is too large."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device. Name a file.")
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: the file is larger than the limit of {max_bytes // 10**6} MB. Split it.")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}. Check the path.") from None


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a file, in whichever encoding and with whichever line ends an editor gave it."""
    content = read_bytes(path, max_bytes)
    try:
        text = re.sub(r"\r\n?", "\n", as_utf8(content)[0].decode())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # Text copied from a web page brings no-break spaces, and perhaps its code fence. Line numbers are kept.
    return re.sub(r"(?m)^```\w* *$", "", text.replace("\u00a0", " "))


def as_utf8(content: bytes, encoding: str | None = None, expected: Iterable[str] = ()) -> tuple[bytes, str | None]:
    """Text as UTF-8 with no byte-order mark, and the code page if one had to be inferred.

    A file does not say which Windows code page it is in. One that shows the `expected` names is preferred.
    """
    start, inferred = content[:200], None
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), encoding)
    if encoding is None and start:
        for half, name in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
            if half.count(0) > 0.6 * len(half):
                encoding = name
    if encoding is None and not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            content = content.removeprefix(codecs.BOM_UTF8)
            text = content.decode(errors="surrogateescape")
            unusual = re.sub(r"[\0-\x7f]+", "", text)
            if len(_STRAY.findall(unusual)) < len(unusual) / 3:
                # UTF-8, with a few letters typed in by an editor that does not know it.
                content = _STRAY.sub(
                    lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), text
                ).encode()
            else:
                encoding = inferred = _code_page(content[:_SAMPLE], expected)
    if encoding:
        try:
            content = content.decode(encoding, "replace" if inferred else "strict").encode()
        except (ValueError, LookupError):
            raise InputError(f"this is not valid {encoding} text. Save it again as UTF-8.") from None
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if (place := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, place) + 1
        raise InputError(f"line {line} holds binary data: the file is damaged, or is not text. Save it again as UTF-8.")
    return content, inferred


def _code_page(sample: bytes, expected: Iterable[str]) -> str:
    if names := [name.casefold() for name in expected if not name.isascii()][:20]:
        texts = {page: sample.decode(page, "replace").casefold() for page in _CODE_PAGES}
        found = {page: sum(name in text for name in names) for page, text in texts.items()}
        if any(found.values()):
            return max(found, key=found.__getitem__)
    # Statistics can tell scripts apart, but are wrong too often about a lone accent or degree sign.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best():
            return best.encoding
    return _CODE_PAGES[0]


def write_text(path: Path, text: str | Iterable[str]) -> None:
    """Write UTF-8 so that a reader finds the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("w", encoding="utf-8", newline="") as file:
                file.writelines([text] if isinstance(text, str) else text)
            move(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise WriteError(path, error.strerror) from None


def move(source: Path, target: Path) -> None:
    """Rename over `target`. A refusal is tried again, since a virus scanner may hold a new file for a moment."""
    for pause in (0.02, 0.08, 0.3):
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    os.replace(source, target)
