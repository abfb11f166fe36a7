"""`rddr init`."""

from pathlib import Path
from typing import Annotated

import typer

from rddr._base._errors import InputError, nearest
from rddr._cli._console import say


def command(
    example: Annotated[str, typer.Argument(metavar="EXAMPLE", help="One of `rddr list examples`.")],
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to put it; by default, a folder of its name.")
    ] = None,
) -> None:
    """Copy an example, with its data, to edit."""
    import shutil
    import tomllib

    from rddr._base import _plugins

    examples = _plugins.examples()
    if example not in examples:
        raise InputError(f"unknown example {example!r}. {nearest(example, examples)}")
    source, folder = examples[example].parent, folder or Path(example)
    names = sorted(
        path.relative_to(source) for path in source.rglob("*") if path.is_file() and path.parent.name != "__pycache__"
    )
    try:
        for name in names:
            if (folder / name).exists() and (folder / name).read_bytes() != (source / name).read_bytes():
                raise InputError(f"{folder / name} already exists, so nothing was copied. Name another folder.")
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            # Not the permissions too: an installed file may be read-only.
            shutil.copyfile(source / name, folder / name)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}. Name another folder.") from None
    case = str(folder / "case.toml")
    has_data = "file" in tomllib.loads(examples[example].read_text("utf-8")).get("data", {})
    say(f"Copied {', '.join(map(str, names))} to {folder}")
    quoted = f'"{case}"' if " " in case else case
    say(f"Edit the case, then: rddr run {quoted}{'' if has_data else ' --data FILE'}")
