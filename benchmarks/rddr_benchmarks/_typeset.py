"""Tables for a paper, in Markdown and LaTeX. A name that a user wrote stays text in both."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from rddr._base._errors import InputError, nearest
from rddr._base._wording import count
from rddr_benchmarks._runner import CELL
from rddr_benchmarks._scores import SCORES
from rddr_benchmarks._statistics import scenario_name

Format = Literal["markdown", "latex"]
SUFFIXES: dict[Format, str] = {"markdown": "md", "latex": "tex"}
USUAL = ("ter", "rmse", "coverage", "op", "avti", "cpu_seconds")
_LONGEST, _WIDEST = 36, 36
"""The lines of a LaTeX table that fit on a page, and the characters beyond which a column wraps."""
_SHRINK = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_SYMBOLS = (
    "αalpha βbeta γgamma δdelta εepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi ρrho σsigma τtau "
    "υupsilon φphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΦPhi ΨPsi ΩOmega "
    "±pm ≤leq ≥geq ≈approx √surd ∞infty"
)
"""Each before its command. Other scripts are left as they are, for XeLaTeX or LuaLaTeX."""
_LATEX = {each: "\\" + each for each in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{each[0]: rf"$\{each[1:]}$" for each in _SYMBOLS.split()},
    "−": "$-$",
    "°": r"$^\circ$",
    "²": "$^2$",
    "\u00a0": "~",
}


class Cell(NamedTuple):
    text: str
    bold: bool = False


@dataclass(frozen=True)
class PaperTable:
    """The columns in `flush_right` hold numbers."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    flush_right: Sequence[int]


def typeset(tables: Sequence[PaperTable], format: Format) -> str:
    """One after another. LaTeX needs the packages booktabs and graphicx."""
    if format not in SUFFIXES:
        raise InputError(f"format: unknown format {format!r}. {nearest(str(format), SUFFIXES)}")
    return "\n".join(map(_markdown if format == "markdown" else _latex, tables))


def score_tables(summary: pd.DataFrame, scores: Sequence[str]) -> list[PaperTable]:
    """A row for each method. Several scores make a table for each scenario, and one score a column for each."""
    if not scores:
        raise InputError(f"scores: name at least one. {nearest('', SCORES)}")
    for name in scores:
        if name not in SCORES:
            raise InputError(f"scores: unknown score {name!r}. {nearest(str(name), SCORES)}")
    tables = []
    for case, part in summary.groupby("case", sort=False):
        cells = {scenario_name(cell.iloc[0]): cell for _, cell in part.groupby(CELL[1:], sort=False, dropna=False)}
        if len(scores) == 1:
            tables.append(_table(f"{SCORES[scores[0]].title}, {case}", [(*each, scores[0]) for each in cells.items()]))
        else:
            tables += [
                _table(f"{case}: {name}", [(SCORES[score].title, cell, score) for score in scores])
                for name, cell in cells.items()
            ]
    return tables


def _table(title: str, columns: list[tuple[str, pd.DataFrame, str]]) -> PaperTable:
    """Each column is a heading, one scenario's summary, and a score. Methods are in the first one's order of TER."""
    every = pd.concat({id(cell): cell[cell["score"] == "ter"] for _, cell, _ in columns}.values())
    failed = every.groupby("method", sort=False)["failed"].sum()
    texts = {heading: _figures(cell[cell["score"] == score]) for heading, cell, score in columns}
    if failed.any():
        texts["Failed runs"] = {method: Cell(f"{number:,}") for method, number in failed.items()}
    texts = {heading: column for heading, column in texts.items() if column}
    rows = [[Cell(name), *(column.get(name, Cell("")) for column in texts.values())] for name in failed.index]
    fewest, most = every["runs"].min(), every["runs"].max()
    runs = f"Means of {f'{fewest:,} to ' * int(fewest < most)}{count(most, 'run')}, with 95 % intervals"
    caption = f"{title}. {runs if most > 1 else 'One run'}. The best is in bold."
    return PaperTable(caption, ["Method", *texts], rows, range(1, len(texts) + 1))


def _figures(scores: pd.DataFrame) -> dict[str, Cell]:
    """By method, all with the same decimals: three, or more if the column's figures are small."""
    known = scores[np.isfinite(scores["mean"])]
    if known.empty:
        return {}
    typical = known["mean"].abs().median()
    decimals = int(np.clip(2 - np.floor(np.log10(typical)), 0, 6)) if typical else 3
    decimals = 3 if SCORES[known["score"].iloc[0]].ideal > 0 else decimals

    def number(value: float) -> str:
        return (f"{value:z.{decimals}f}" if abs(value) < 1e7 else f"{value:.2e}").replace("-", "−")

    rivals = known.groupby("best")["method"].transform("size")
    return {
        each.method: Cell(
            number(each.mean) + (f" ± {number(each.high - each.mean)}" if np.isfinite(each.high) else ""),
            bool(each.rank == 1 and size > 1),
        )
        for each, size in zip(known.itertuples(), rivals, strict=True)
    }


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x20\x7f-\x9f\u2028\u2029]+", " ", text)


def _markdown(table: PaperTable) -> str:
    def plain(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", _one_line(text))

    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |\n"

    rule = ["---:" if place in table.flush_right else "---" for place in range(len(table.header))]
    rows = [[f"**{plain(each.text)}**" if each.bold else plain(each.text) for each in row] for row in table.rows]
    return f"Table: {plain(table.caption)}\n\n" + "".join(map(line, [[*map(plain, table.header)], rule, *rows]))


def _latex(table: PaperTable) -> str:
    def plain(text: str) -> str:
        return "".join(_LATEX.get(each, each) for each in _one_line(text))

    def line(cells: Sequence[Cell]) -> str:
        texts = (rf"\textbf{{{plain(each.text)}}}" if each.bold else plain(each.text) for each in cells)
        return " & ".join(texts) + r" \\"

    lengths = np.array([[len(each.text) for each in row] for row in table.rows])
    columns = "".join(
        f"p{{{_WIDEST // 2}em}}" if longest > _WIDEST else "r" if place in table.flush_right else "l"
        for place, longest in enumerate(lengths.max(axis=0))
    )
    pages = (np.cumsum(1 + lengths.max(axis=1) // _WIDEST) - 1) // _LONGEST
    lines: list[str] = []
    for page in np.unique(pages):
        rows = [line(row) for row, its in zip(table.rows, pages, strict=True) if its == page]
        caption = plain(table.caption) + " Continued." * bool(lines)
        lines += [r"\begin{table}[htbp] % Needs the packages booktabs and graphicx.", r"\centering"]
        lines += [rf"\caption{{{caption}}}", _SHRINK, rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
        lines += [
            line([*map(Cell, table.header)]),
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"
