"""What the report and the terminal both say of a result."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rddr._base._status import StatusKind
from rddr._base._wording import count, first_few, moment, moments

if TYPE_CHECKING:
    from rddr._case._case import Case
    from rddr._case._setup import Setup
    from rddr._reconcile._result import Result

LASTING = ("bias", "drift", "frozen")


def title_for(case: Case, source: str) -> str:
    """The case's title. An ending such as "(simulated data)" is of the case's own record, and of no other."""
    own = case._data_file and Path(source).resolve() == case._data_file.resolve()
    return case.title if own else re.sub(r" \(simulated \w+\)$", "", case.title)


def extent(result: Result) -> str:
    """How much was reconciled."""
    rows, tags = result.readings.shape
    size = f"{count(rows, 'sample')} of {count(tags, 'tag')}"
    return size if rows < 2 else "{}, from {} to {}".format(size, *moments(result.readings.index[[0, -1]]))


def unsolved(result: Result) -> tuple[Counter[str], Counter[str]]:
    """How many rows failed for each reason, and how many were skipped for each."""
    statuses = Counter(result.samples["status"].tolist())
    del statuses["ok"]
    skipped = Counter(
        {status: rows for status, rows in statuses.items() if StatusKind.of(status) is StatusKind.SKIPPED}
    )
    return statuses - skipped, skipped


def fails_global_test(result: Result) -> bool:
    """Whether far more rows fail it than chance gives; or of a few rows, whether they fail it together."""
    from scipy.special import bdtrc, chdtrc

    tested = result.samples[(result.samples["dof"] > 0) & result.samples["chi2"].notna()]
    if len(tested) < 20:
        return bool(len(tested) and chdtrc(tested["dof"].sum(), tested["chi2"].sum()) < 0.05)
    over = np.count_nonzero(chdtrc(tested["dof"], tested["chi2"]) < 0.05)
    return bool(over > 0.2 * len(tested) and bdtrc(over - 1, len(tested), 0.05) < 0.01)


def held(result: Result, tag: str) -> int:
    """How many of a tag's missing readings only repeat its last result."""
    return result.summary["missing"].get(tag, {}).get("held result", 0)


def lookalikes(result: Result) -> list[str]:
    """A sentence for each group of tags that holds a suspect which the model cannot tell from the others.

    And one for each suspect that it cannot tell from a leak.
    """
    kinds = {tag: {each["kind"] for each in result.summary["findings"][tag]} for tag in result.summary["suspects"]}
    # A frozen signal shows in the tag's own readings, so there is no doubt of which it is.
    doubtful = {tag for tag, found in kinds.items() if found - {"outlier"} != {"frozen"}}
    details = result.summary["details"]
    return [
        f"The model cannot tell {first_few(group, 30)} apart: the fault may be in any of them."
        for group in details.get("groups", ())
        if len(group) > 1 and not doubtful.isdisjoint(group)
    ] + [
        f"A fault in {tag} cannot be told from a leak at {' or '.join(nodes)}."
        for tag, nodes in details.get("leak_like", {}).items()
        if tag in doubtful
    ]


def model_findings(result: Result) -> list[str]:
    """A sentence on each parameter that differs from the case or has changed, and on each balance that has failed."""
    sentences = [each["text"] for found in result.summary.get("parameter_findings", {}).values() for each in found]
    return [
        moment(text) for text in (*sentences, *(each["text"] for each in result.summary["details"].get("balances", ())))
    ]


def leaking(result: Result) -> list[str]:
    """The nodes that are suspected of a leak. One that shows in a row or two of many is most likely a false alarm."""
    least = 3 if len(result.samples) >= 5 else 1
    leaks = result.summary["details"].get("leaks", ())
    return list(dict.fromkeys(leak["node"] for leak in leaks if leak["rows"] >= least))


def sigma_text(setup: Setup, name: str) -> str:
    """A tag's sigma as the case gives it, or as it was measured."""
    tag = setup.case.tags[name]
    if tag.sigma_column:
        return f"in {tag.sigma_column}"
    given = tag.sigma if tag.half_width is None else tag.half_width
    if given == "auto":
        measured = setup.sigmas(np.zeros(len(setup.tags)))[setup.tags.index(name)]
        return "auto" if np.isnan(measured) else f"{measured:.3g} (auto)"
    text = given if isinstance(given, str) else f"{given:.4g}"
    return text if tag.half_width is None else f"({text}) / 1.96" if "+" in text else f"{text} / 1.96"


def unchecked(setup: Setup, non_redundant: Sequence[str]) -> str:
    """A sentence on the tags that no other checks, if there are any. Nobody expects an exact one to be checked."""
    exact = {tag for tag, is_exact in zip(setup.tags, setup.exact, strict=True) if is_exact}
    names = [tag for tag in non_redundant if tag not in exact]
    fault = "a lasting bias" if setup.mode == "dynamic" else "an error"
    return f"No other tag checks {first_few(names)}, so {fault} there would go unseen." if names else ""


def last_estimated(result: Result) -> int | None:
    """The last row that has an estimate."""
    rows = np.flatnonzero(result.reconciled.notna().to_numpy().any(axis=1))
    return int(rows[-1]) if len(rows) else None
