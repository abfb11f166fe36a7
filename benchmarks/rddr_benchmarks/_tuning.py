"""Setting each method's threshold so that all raise false alarms equally often (Farias, 2009)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from rddr._base._errors import InputError, at
from rddr._base._pool import Pool
from rddr._reconcile.report._wording import LASTING
from rddr_benchmarks._draws import draw
from rddr_benchmarks._plant import SimulatedPlant, TrueRun
from rddr_benchmarks._runner import Candidate, blocks
from rddr_benchmarks._scenario import Scenario
from rddr_benchmarks._trial import Trial, reconcile_draws

ALPHAS = (1e-6, 0.9)
_APART = 2**40
"""In place of a run's number in the seed, so that no method is tuned on the noise that it is scored on."""


def tune(
    plant: SimulatedPlant,
    methods: Sequence[Candidate],
    rate: float,
    pool: Pool,
    *,
    seed: int = 0,
    rows: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Candidate]:
    """The methods, each giving `rate` false flags in a row of pure noise, or as near to that as it can.

    A detector's `alpha` is tuned. Any other method gets a cutoff on its standardised residuals. `rows` is how many
    rows of noise to use. The labels gain `tuned_alpha` or `tuned_cutoff`, and `tuned_avti`, the rate reached.
    """
    with at(f"case {plant.name}"):
        truth = plant.truth(Scenario())
    wanted = rows or int(min(100 / rate, 2000) if truth.simulated else min(1000 / rate, 20_000))
    tasks = []
    for method in methods:
        with at(place := f"case {plant.name}, method {method.name}"):
            trials = _trials(Trial(method.apply(plant.case), truth, Scenario(), (seed,), 0, place=place), truth, wanted)
        tasks.append((method, trials, rate))
    return pool.map(_tuned, tasks, progress)


def _trials(trial: Trial, truth: TrueRun, rows: int) -> list[Trial]:
    runs = -(-max(rows, 1) // len(truth.values))
    return [replace(trial, seed=(*trial.seed, _APART + first), runs=count) for first, count in blocks(truth, runs)]


def _tuned(task: tuple[Candidate, list[Trial], float]) -> Candidate:
    method, trials, rate = task
    if method.plugin:
        return method
    with at(trials[0].place):
        if trials[0].case.reconcile.detector is None:
            lasting, _, residuals = _alarms(trials, {})
            sizes = np.sort(np.nan_to_num(np.abs(residuals[~lasting])))[::-1]
            cutoff = float(sizes[np.clip(round(rate * len(lasting)) - lasting.sum(), 0, len(sizes) - 1)])
            reached = (lasting.sum() + (sizes > cutoff).sum()) / len(lasting)
            labels = {**method.labels, "tuned_cutoff": cutoff, "tuned_avti": reached}
            return replace(method, cutoff=cutoff, labels=labels)

        @cache
        def excess(logarithm: float) -> float:
            lasting, outliers, _ = _alarms(trials, {"reconcile.alpha": float(np.exp(logarithm))})
            return (lasting | outliers).sum() / len(lasting) - rate

        low, high = np.log(ALPHAS)
        best = low if excess(low) >= 0 else high if excess(high) <= 0 else brentq(excess, low, high, xtol=0.01)
    alpha = float(np.exp(best))
    changes = {key: each for key, each in method.changes.items() if key not in ("alpha", "reconcile.alpha")}
    labels = {**method.labels, "tuned_alpha": alpha, "tuned_avti": excess(best) + rate}
    return replace(method, changes=changes | {"alpha": alpha}, labels=labels)


def _alarms(trials: list[Trial], changes: dict[str, float]) -> tuple[np.ndarray, ...]:
    """The lasting flags, the outlier flags and the standardised residuals of the rows that were solved."""
    parts = []
    for trial in trials:
        draws = draw(trial.truth, trial.scenario, trial.seed, trial.runs)
        for result in reconcile_draws(replace(trial, case=trial.case.replace(changes)), draws)[1]:
            solved = (result.samples["status"] == "ok").to_numpy()
            tables = result.flags.isin(LASTING), result.flags.isin(["outlier"]), result.residuals
            parts.append([each.to_numpy()[solved] for each in tables])
    if not sum(len(part[0]) for part in parts):
        raise InputError("it solves no row of pure noise, and so cannot be tuned. Remove it, or false_alarms.")
    return tuple(map(np.vstack, zip(*parts, strict=True)))
