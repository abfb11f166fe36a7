"""An audit's tables and summary."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rddr._base._csv import write_csv
from rddr._output._folder import save_run
from rddr._output._stamp import stamp
from rddr._tools.audit._audit import Audit, Output
from rddr._tools.audit._report import write_report
from rddr._tools.audit._statistics import Statistic
from rddr._tools.audit._wording import ANSWERS, COUNTS

FILES = ("residuals.csv", "sources.csv", "policies.csv", "models.csv", "summary.json", "report.html")


def save(audit: Audit, folder: Path) -> Path:
    """Write the files into `folder`, and return the path of the report."""
    summary = stamp("audit", audit.title) | {
        "source": audit.comparison.source,
        "advice": audit.action,
        "settings": audit.settings.model_dump() | {"laboratory": audit.comparison.tags},
        "tags": {output.tag: _summary(output) for output in audit.outputs},
        "chi2": _test("chi2", audit.chi2),
        "models": audit.models.to_dict("records"),
        "notes": audit.notes,
    }
    return save_run(folder, summary, lambda draft: _write(audit, draft), [audit.comparison.source])


def _write(audit: Audit, folder: Path) -> None:
    write_csv(folder / "residuals.csv", _residuals(audit))
    for name in ("sources", "policies"):
        tables = {output.tag: getattr(output, name) for output in audit.outputs}
        write_csv(folder / f"{name}.csv", pd.concat(tables, names=["tag"]).reset_index("tag"), index=False)
    write_csv(folder / "models.csv", audit.models.astype({"rejected": int}), index=False)
    write_report(audit, folder / "report.html")


def _residuals(audit: Audit) -> pd.DataFrame:
    """Every result, with the reason where it has no prediction."""
    comparison, tables = audit.comparison, []
    for output, results in zip(audit.outputs, comparison.results.T, strict=True):
        table = pd.DataFrame({"tag": output.tag, "status": comparison.status, "result": results}, comparison.times)
        tables.append(table[np.isfinite(results)].join(output.results.drop(columns="result")))
    return pd.concat(tables).sort_index(kind="stable")


def _summary(output: Output) -> dict[str, Any]:
    residuals, count = output.results["residual"], output.count._asdict()
    side = count.pop("side")
    return {
        "unit": output.unit,
        "advice": asdict(output.advice),
        "results": len(residuals),
        "mean": residuals.mean(),
        "deviation": residuals.std(),
        "sigma": output.sigma,
        "tests": {name: _test(name, test) for name, test in output.tests.items()},
        "tests_without_isolated": {name: _test(name, test) for name, test in output.cleaned.items()},
        "isolated": output.results.index[output.results["isolated"] > 0].tolist(),
        "gross_errors": count | {"index": side, "verdict": COUNTS[side]},
        "sources": output.sources.to_dict("records"),
        "policies": output.policies.to_dict("records"),
    }


def _test(name: str, test: Statistic) -> dict[str, Any]:
    return test._asdict() | {"index": test.side, "verdict": ANSWERS[name][test.side]}
