"""The case: a model, its tags, and how to reconcile them."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PrivateAttr, ValidationError, field_validator, model_validator

from rddr._base import _plugins
from rddr._base._errors import InputError, at, nearest
from rddr._base._files import read_text
from rddr._base._settings import ONE_OR_MORE, Settings, check_format, describe
from rddr._base._wording import first_few
from rddr._case._moving_settings import MovingSettings
from rddr._case._steady_settings import SteadySettings
from rddr._data._settings import DataSettings

FORMAT = 1
DEFAULT_OPTIMIZER = "gauss-newton"
MAX_CASE_BYTES = 20_000_000
MAX_WINDOW = 500
HALF_WIDTH = 1.96
"""A 95 % half-width, in sigmas, as VDI 2048 rounds it."""


def percentage(value: object) -> float:
    """The share that text such as "2%" stands for; 0 for anything else."""
    number = re.fullmatch(r"\s*(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)\s*%\s*", value) if isinstance(value, str) else None
    return float(number[1]) / 100 if number and float(number[1]) < 1e6 else 0.0


def _share_and_constant(text: str) -> tuple[float, float]:
    """Of "2%", "2% + 0.1" or "0.1 + 2%". The share is 0 for any other text."""
    parts = sorted(re.split(r"(?<![eE])\+", text), key=percentage, reverse=True)
    if len(parts) == 2 and re.fullmatch(r"\s*(\d{1,30}\.?\d*|\.\d+)([eE][-+]?\d\d?)?\s*", parts[1]):
        return percentage(parts[0]), float(parts[1])
    return percentage(text), 0.0


class Tag(Settings):
    """A column of the data, and what it measures. Numbers are in the tag's unit."""

    variable: str | None = None
    """What it measures. By default, the variable with the tag's name."""
    unit: str | None = None
    """Of its readings, sigma and results. By default, the variable's."""
    sigma: float | str | None = None
    """The standard deviation of a sound meter's error, noise and offset together: a number, `"2%"` of the reading, `"2%
    + 0.1"`, or `"auto"`. 0 marks an exact input, or an exact variable of steady balances."""
    half_width: float | str | None = None
    """The 95 % half-width (1.96 sigma), in place of `sigma`."""
    sigma_floor: float | None = Field(default=None, gt=0)
    """The least sigma. Without it, a reading of 0 with a percentage sigma is not used."""
    density: float | str | None = None
    """A constant that links the tag's unit to the model's: `"520 kg/m3"`, `"12.4 kmol/m3"` or `"42.1 kg/kmol"`."""
    delay: float | str | None = None
    """How long before its time stamp the reading was true, such as `"20 min"`."""
    sigma_column: str | None = Field(default=None, min_length=1)
    """The column that holds each reading's sigma, in place of `sigma`. The monitor refuses it."""

    @field_validator("sigma", "half_width", mode="before")
    @classmethod
    def _is_a_spread(cls, value: Any) -> Any:
        if isinstance(value, str):
            if value != "auto" and not _share_and_constant(value)[0]:
                raise ValueError(
                    f'write a number, a percentage above 0 such as "2%" or "2% + 0.1", or "auto", not {value!r}.'
                )
        elif isinstance(value, bool) or (isinstance(value, int | float) and value < 0):
            raise ValueError(f"write a number above 0 (or 0 for an exact input), not {value!r}.")
        return value

    @model_validator(mode="after")
    def _has_one_spread(self) -> Tag:
        if self.sigma_column and (self.sigma, self.half_width) != (None, None):
            raise ValueError("sigma_column takes the place of sigma and half_width. Give only one of them.")
        if (self.sigma is None) == (self.half_width is None) and not self.sigma_column:
            raise ValueError(
                "give the standard deviation as sigma, or the 95 % half-width as half_width; one of them. "
                'If you know neither, write sigma = "auto".'
            )
        return self

    def _stated_sigma(self) -> tuple[float, float, float] | None:
        """As (least, share, added): the sigma is `max(least, share*|reading| + added)`. None for "auto".

        `least` is NaN where the data give the sigma.
        """
        if self.sigma_column:
            return float("nan"), 0.0, 0.0
        given, width = (self.sigma, 1.0) if self.half_width is None else (self.half_width, HALF_WIDTH)
        if given == "auto":
            return None
        number, share, added = (
            (0.0, *_share_and_constant(given)) if isinstance(given, str) else (given or 0.0, 0.0, 0.0)
        )
        return max(number / width, self.sigma_floor or 0.0), share / width, added / width


class Kpi(Settings):
    """An entry of `[kpis]`, which may be written as its expression alone."""

    expression: str
    unit: str | None = None
    """A label. It converts nothing."""

    @model_validator(mode="before")
    @classmethod
    def _may_be_text(cls, value: Any) -> Any:
        if not isinstance(value, str | dict | cls):
            raise ValueError(f'write an expression in quotes, such as "100*a/b", not {value!r:.40}.')
        return {"expression": value} if isinstance(value, str) else value


class VariableSettings(Settings):
    """What the case says of one variable, in the model's unit or as text with a unit."""

    start: float | str | None = None
    """The value before the first row: a number, text with a unit, or a parameter's name. An input that no tag
    determines needs one."""
    start_sigma: float | None = Field(default=None, ge=0)
    """Its standard deviation; 0 fixes the value. By default 30 %, or a few per cent for a parameter that is not in
    `estimate`."""
    noise: float | None = Field(default=None, ge=0)
    """The standard deviation of its unexplained change in one row. By default it is learned."""
    min: float | str | None = None
    """Bounds, which can only narrow the model's own."""
    max: float | str | None = None
    """Bounds, which can only narrow the model's own."""
    max_change: float | str | None = None
    """The most that the estimate may move in one row: a number or a percentage."""
    can_meter: bool | None = None
    """Whether the advice on a KPI may propose a meter on it."""

    @field_validator("max_change", mode="before")
    @classmethod
    def _is_a_limit(cls, value: Any) -> Any:
        if value is not None and not (percentage(value) or (isinstance(value, int | float) and value > 0)):
            raise ValueError(f'write a number above 0 or a percentage such as "1%", not {value!r}.')
        return value


class ReconcileSettings(SteadySettings):
    """The `[reconcile]` table."""

    mode: Literal["dynamic", "steady"] | None = None
    """`"dynamic"` by default where the model has states, or `"steady"`."""
    estimator: str = "welsch"
    """The loss. `"wls"` is plain least squares: its flags alter no value, unless a `detector` is named."""
    efficiency: float | None = Field(default=None, gt=0, lt=1)
    """Tune the estimator. The default efficiency is 0.95."""
    constants: dict[str, float] | None = None
    """Tune the estimator. The default efficiency is 0.95."""
    optimizer: str = DEFAULT_OPTIMIZER
    """The optimiser, and its keys."""
    optimizer_options: dict[str, Any] = Field(default_factory=dict)
    """The optimiser, and its keys."""
    window: int = Field(default=10, ge=1, le=MAX_WINDOW)
    """Rows in the moving window, up to 500."""
    estimate: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """Parameters to set free, and to report with the unmeasured variables."""
    compensate: bool | None = None
    """`false` keeps frozen readings and takes no bias off, as is the default with a `detector`."""
    strategy: Literal["arrival-cost", "autoregressive"] = "arrival-cost"
    """`"autoregressive"` is the window of de Menezes (2021), for comparison."""
    strategy_options: dict[str, Any] = Field(default_factory=dict)
    """The keys of that strategy."""
    moving: MovingSettings | None = None
    """The moving-window methods of steady mode."""
    errors: Literal["learned", "white"] | None = None
    """`"learned"` offsets, memory and errors of the model; or `"white"`, the default with `wls`."""
    events: bool | None = None
    """Whether outliers, faults and moves are sought. By default they are, except with `wls`."""

    @model_validator(mode="after")
    def _has_one_watch(self) -> ReconcileSettings:
        if self.compensate and self.moving and self.moving.corrects:
            raise ValueError("the methods under moving take the place of compensate. Remove one or the other.")
        return self


class AccountSettings(Settings):
    """The `[accounts]` table."""

    readings: Literal["amounts", "means"]
    """`"amounts"` if a flow's reading is its total over the period, as in t; `"means"` if it is a rate, as in t/h."""
    by: Literal["day", "month", "all"] = "month"
    """Or `"day"`, or `"all"`. A period counts where its middle falls."""
    stocks: dict[str, str] | None = None
    """Each stock with its accumulation, such as `{ M = "dM" }`. By default, the tanks. In `equations`, list `M` in
    `inputs`."""
    totals: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """The variables to add up. By default, the streams and accumulations."""
    offsets: float | None = Field(default=None, ge=0, le=100)
    """The standard deviation of each meter's lasting offset, in its sigmas, added to the stated error. By default 0.7,
    or 0 with white errors."""
    even: bool = True
    """A period 1.5 times as long as usual means missing rows, and stocks are not tied across it."""


class Case(Settings):
    """A model, its tags, and how to reconcile them. The arguments are the tables of a case file.

    Args:
        format: The version of the case format.
        title: The heading of the report.
        model: `kind`, which names a simulator, and that simulator's keys.
        data: Where the record is, and how to read it.
        tags: For each column of the data, what it measures and how well.
        variables: Start values, noise and bounds.
        reconcile: The method.
        kpis: Expressions of the model's variables, each to be reported with its uncertainty.
        accounts: For a record of periods that stocks tie together.
        fit: For `rddr fit`, which checks these keys.
        audit: For `rddr audit`, likewise.
        monitor: For `rddr monitor`, likewise.
    """

    format: int = FORMAT
    title: str = ""
    model: dict[str, Any]
    data: DataSettings = Field(default_factory=DataSettings)
    tags: dict[str, Tag]
    variables: dict[str, VariableSettings] = Field(default_factory=dict)
    reconcile: ReconcileSettings = Field(default_factory=lambda: ReconcileSettings.parse({}))
    fit: dict[str, Any] = Field(default_factory=dict)
    audit: dict[str, Any] = Field(default_factory=dict)
    monitor: dict[str, Any] = Field(default_factory=dict)
    kpis: dict[str, Kpi] = Field(default_factory=dict)
    accounts: AccountSettings | None = None
    _path: Path | None = PrivateAttr(None)

    def __init__(self, /, **tables: Any) -> None:
        check_format(tables, FORMAT)
        _check_quotes(tables.get("tags"))
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise InputError(describe(error, tables)) from None
        if not isinstance(self.model.get("kind"), str):
            raise InputError(f"model.kind: name a simulator. {nearest('', _plugins.registered('simulators'))}")
        if not self.tags:
            raise InputError('tags: there are none. Add one, such as FI101 = { variable = "F", sigma = 0.1 }.')

    @property
    def path(self) -> Path | None:
        """The file that the case was loaded from."""
        return self._path

    @property
    def folder(self) -> Path:
        """What relative paths in the case start from."""
        return self._path.parent if self._path else Path()

    @property
    def _data_file(self) -> Path | None:
        return named_path(self.folder, self.data.file) if self.data.file else None

    def _record_path(self) -> Path:
        """The case's own record, for a caller that was given no other."""
        if self._data_file is None:
            raise InputError(
                f"{self._path or 'the case'}: it comes with no data. Name your record with --data FILE, or as file in "
                f"[data]. The tags are {first_few(list(self.tags), 8)}; the case says what they measure."
            )
        return self._data_file

    def replace(self, changes: Mapping[str, Any]) -> Case:
        """A copy with some keys changed, such as `{"reconcile.window": 5}`."""
        return _build(self.model_dump(exclude_unset=True), changes, self._path)


def load_case(case: str | PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case.

    Args:
        case: A case file, a folder with a `case.toml`, or the name of a bundled example.
        changes: Keys to override, such as `{"reconcile.window": 5}`.
    """
    path = _find(Path(case))
    return _build(read_tables(path), changes or {}, path.absolute())


def read_tables(path: Path) -> dict[str, Any]:
    """The content of a TOML file."""
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet"):
        raise InputError(f"{path}: this is a record. Name a case and give this as --data, or try rddr profile on it.")
    try:
        return tomllib.loads(read_text(path, MAX_CASE_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Put text, and keys with brackets or spaces, in straight quotes; "
            "write decimals with a point, and paths with forward slashes."
        ) from None


def named_path(folder: Path, name: str) -> Path:
    """The path that a file in `folder` means by `name`, which may have been written on Windows."""
    return folder / name if os.path.exists(folder / name) else folder / name.replace("\\", "/")


def _check_quotes(tags: Any) -> None:
    """TOML reads a bare FI101.PV as the table PV in the table FI101."""
    for name, tag in tags.items() if isinstance(tags, dict) else ():
        for key, value in tag.items() if isinstance(tag, dict) else ():
            if isinstance(value, dict) and key not in Tag.model_fields:
                raise InputError(f'tags.{name}.{key}: put a name with a point in quotes, as in "{name}.{key}" = ...')


def _find(path: Path) -> Path:
    for candidate in (path, path / "case.toml"):
        if candidate.is_file():
            return candidate
    examples = _plugins.examples()
    if str(path) in examples:
        return examples[str(path)]
    raise InputError(f"{path}: there is no such case file or example. {nearest(str(path), examples)}")


def _build(tables: dict[str, Any], changes: Mapping[str, Any], path: Path | None) -> Case:
    with at(path):
        for dotted, value in changes.items():
            *parents, key = (quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^."]+)', dotted) or [("", "")])
            table = tables
            for parent in parents:
                table = table.setdefault(parent, {})
                if not isinstance(table, dict):
                    raise InputError(f"{dotted}: {parent} is a value, not a table. Set {parent} itself.")
            table[key] = value
        case = Case(**tables)
    case._path = path
    return case
