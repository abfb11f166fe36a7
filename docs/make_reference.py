"""Write the lists of keys and commands in the manual from the code: `python docs/make_reference.py`.

A page asks for one with the lines `<!-- keys MODULE:CLASS -->` or `<!-- commands -->`, and `<!-- end -->`.
A key's meaning is the docstring under its field.
"""

import ast
import inspect
import json
import re
from collections import Counter
from itertools import groupby, pairwise
from pathlib import Path
from pkgutil import resolve_name

import typer

from rddr._base._files import write_text
from rddr._cli import _application

DOCS = Path(__file__).parent
BLOCK = re.compile(r"^(<!-- (?:keys (\S+)|commands) -->\n).*?(?=^<!-- end -->)", re.M | re.S)


def keys(name):
    """An item for each of the class's own keys. Neighbours with the same meaning share one."""
    settings = resolve_name(name)
    body = ast.parse(inspect.getsource(settings)).body[0].body
    meanings = {}
    for field, below in pairwise([*body, None]):
        if isinstance(field, ast.AnnAssign) and field.target.id in settings.model_fields:
            if not isinstance(below, ast.Expr):
                raise ValueError(f"{name}: write a docstring under the key {field.target.id}.")
            meanings[field.target.id] = " ".join(below.value.value.split())

    def with_default(key):
        default = settings.model_fields[key].default
        return f"`{key} = {json.dumps(default)}`" if isinstance(default, str | int | float) else f"`{key}`"

    for meaning, group in groupby(meanings, meanings.get):
        yield f"- {', '.join(map(with_default, group))}: {meaning}"


def commands():
    """Each command with its own options. Those that several share are listed once, before them."""

    def options(command):
        for each in command.params:
            if each.param_type_name == "option":
                default = f" Default: {each.default}." if each.default else ""
                yield f"{each.opts[0]} {each.metavar or ''}".strip(), each.help + default

    found = typer.main.get_command(_application("--help")).commands
    counts = Counter(option for command in found.values() for option in options(command))
    yield from (f"- `{flag}`: {meaning}" for (flag, meaning), count in counts.items() if count > 1)
    for name, command in found.items():
        words = [each.metavar for each in command.params if each.param_type_name == "argument"]
        words += [f"[{option[0].split()[0]}]" for option in options(command) if counts[option] > 1]
        yield f"\n**`rddr {' '.join([name, *words])}`** {command.help.splitlines()[0]}"
        own = [f"- `{flag}`: {meaning}" for flag, meaning in options(command) if counts[flag, meaning] == 1]
        yield from ["", *own] if own else ()


def current(page):
    """The text of a page, with its lists as the code has them now."""
    return BLOCK.sub(
        lambda block: block[1] + "".join(f"{line}\n" for line in (keys(block[2]) if block[2] else commands())),
        page.read_text("utf-8"),
    )


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        write_text(page, current(page))
