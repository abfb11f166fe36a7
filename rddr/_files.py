"""Reading text as people save it, and writing files atomically."""

import os
from pathlib import Path

from rddr._errors import InputError


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a file."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: the file is larger than the limit of {max_bytes // 10**6} MB. Split it.")
        return path.read_text("utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 so that a reader finds the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_text(text, "utf-8", newline="")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}. Close it, or choose another folder.") from None
