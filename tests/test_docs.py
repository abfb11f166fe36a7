"""The manual's links lead somewhere, and its commands and examples run."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from rddr._cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
# The monitor serves until it is stopped and the studies take minutes; both have tests of their own.
ELSEWHERE = ("monitor", "reproduce")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S)


def commands(page):
    lines = re.findall(r"^ {4,}rddr (.*)$", PAGES[page].read_text("utf-8"), re.M)
    return [words for line in lines if (words := shlex.split(line, comments=True))[0] not in ELSEWHERE]


def programs(page):
    return [block for block in blocks(page, "python") if "import rddr" in block]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere_and_toml_parses(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text("utf-8")):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
    for block in blocks(page, "toml"):
        assert tomllib.loads(block)


def test_the_readme_links_every_page():
    readme = PAGES["README.md"].read_text("utf-8")
    assert [page for page in PAGES if page != "README.md" and f"docs/{page}" not in readme] == []


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page) or programs(page)])
def test_commands_and_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = 0
    for words in commands(page):
        files = [word for word in words if re.search(r"\.(csv|toml)$", word)]
        if all(Path(file).exists() for file in files) and words != ["run", "tank"]:  # The template's is not installed.
            assert main(words) == 0, words
            ran += 1
    for program in programs(page):
        subprocess.run([sys.executable, "-c", program], check=True)
        ran += 1
    if not ran:
        pytest.skip("every command on this page needs a file of the reader's own")
