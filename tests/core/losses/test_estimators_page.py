import runpy
from pathlib import Path

from rddr._losses import BUILT_IN

DOCS = Path(__file__).parents[3] / "docs"


def test_the_page_is_current_and_has_every_estimator():
    files = runpy.run_path(str(DOCS / "make_estimators.py"))["files"]()
    for path, text in files.items():
        assert (DOCS / path).read_text("utf-8") == text, "Run python docs/make_estimators.py"
    assert all(f"\n| `{name}` | {kind.__doc__}" in files["estimators.md"] for name, kind in BUILT_IN.items())
