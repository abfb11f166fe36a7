"""From a case and a store's path to a monitor that is ready to run."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from rddr._base import _plugins
from rddr._base._errors import InputError, at
from rddr._base._wording import moment
from rddr._case._case import Case
from rddr._case._check import check_inputs
from rddr._case._setup import Setup
from rddr._case._warnings import doubts
from rddr._data import read_record
from rddr._estimation._samples import model_times
from rddr._tools.monitor._loop import Monitor
from rddr._tools.monitor._settings import split_settings
from rddr._tools.monitor._store import Store, explained, own
from rddr._tools.monitor.sources._replay import Replay


@contextmanager
def open_monitor(case: Case, path: Path, log: Callable[[str], None] = lambda line: None) -> Iterator[Monitor]:
    """A monitor that is ready to run from where its store ends."""
    with ExitStack() as stack:
        with at(case.path):
            settings, keys = split_settings(case)
            for name in (name for name, tag in case.tags.items() if tag.sigma_column):
                raise InputError(f"tags.{name}: the monitor stores no sigma_column. Give the tag a sigma.")
            source = _plugins.load("sources", settings.source)(keys, case)
        stack.enter_context(closing(source))
        setup, record = Setup(case), None
        stack.enter_context(closing(setup.model))
        if isinstance(source, Replay):
            record = read_record(case, time_unit=setup.time_unit)
            model_times(setup, record)  # refuses a dynamic model's record without times
            check_inputs(setup, record)
            source.load(record, setup.time_unit)
        for warning in doubts(setup, record) if record else setup.model.warnings:
            log(f"Warning: {warning}")
        store = stack.enter_context(own(path, durable=source._live))
        with explained(path):
            # A file that grows would give other sigmas at each start.
            sigmas = stored_sigmas(store, setup)
            if setup.awaits_sigmas:
                sigmas = (record or read_record(case, time_unit=setup.time_unit)).auto_sigmas | sigmas
                setup.use_sigmas(sigmas)
            monitor = Monitor(setup, source, store, log)
            if last := monitor.alarms.recent and monitor.alarms.recent[-1].entry:
                log(f"Continuing after sample {last.number:,}, of {moment(last.time)}.")
            monitor.begin(sigmas)
        yield monitor
        monitor.finish()


def stored_sigmas(store: Store, setup: Setup) -> dict[str, float]:
    """Give the case the "auto" sigmas that the store was begun with, and return them."""
    found = store.one("SELECT auto_sigmas FROM cases ORDER BY rowid DESC LIMIT 1")
    wanted = {name for name, tag in setup.case.tags.items() if tag._stated_sigma() is None}
    sigmas = {name: sigma for name, sigma in json.loads(found[0] if found else "{}").items() if name in wanted}
    setup.use_sigmas(sigmas)
    return sigmas
