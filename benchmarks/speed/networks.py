"""Time and memory of steady networks, as ratios measured in one run: `python benchmarks/speed/networks.py`.

All readings are simulated. Times are the process's CPU time, the best of five.
"""

import resource
from collections.abc import Callable
from time import process_time

import numpy as np
import pandas as pd
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

import rddr
from rddr._case._setup import Setup
from rddr._estimation._samples import samples_of
from rddr._estimation.steady import build


def best(work: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        began = process_time()
        work()
        times.append(process_time() - began)
    return min(times)


def plant(size: int) -> tuple[rddr.Case, pd.DataFrame]:
    """Units of 25 nodes, with bypasses and recycles inside each, and transfers mostly between neighbours."""
    random, nodes = np.random.default_rng(size), size * 2 // 5
    flows: dict[tuple[str, str], float] = {}

    def send(path: list[int]) -> None:
        rate, names = 10 ** random.uniform(0, 2), [f"N{node}" for node in path]
        for ends in zip(["", *names], [*names, ""], strict=True):
            flows[ends] = flows.get(ends, 0) + rate

    for first in range(0, nodes, 25):
        send(list(range(first, first + 25)))
    while len(flows) < size:
        path = [int(random.integers(nodes))]
        for _ in range(8):
            reach = random.choice([3, 60, nodes], p=[0.93, 0.065, 0.005])
            path += [node] if (node := (path[-1] + int(random.integers(-reach, reach + 1))) % nodes) not in path else []
        send(path)
    names, true = [f"S{place}" for place in range(len(flows))], np.array(list(flows.values()))
    measured = np.sort(random.permutation(len(names))[: len(names) * 4 // 5])
    tags = {names[place]: {"sigma": 0.02 * true[place]} for place in measured}
    readings = true[measured] * (1 + 0.02 * random.standard_normal((1, len(measured))))
    model = {"kind": "network", "streams": dict(zip(names, flows, strict=True))}
    return rddr.Case(model=model, tags=tags, reconcile={"estimator": "wls"}), pd.DataFrame(readings, columns=list(tags))


def large_networks() -> None:
    seconds = {}
    for size in (1000, 10_000):
        case, frame = plant(size)
        seconds[size] = best(lambda: rddr.reconcile(case, frame))  # noqa: B023
        result = rddr.reconcile(case, frame)
        row = result.samples.iloc[0]
        print(
            f"{size:6} streams: {seconds[size]:.2f} s; chi2 {row['chi2']:.0f} on {row['dof']} degrees of freedom, "
            f"{len(result.summary['unobservable'])} unobservable, {len(result.summary['non_redundant'])} not redundant"
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"ratio {seconds[10_000] / seconds[1000]:.1f} (target 15); peak memory {peak:.0f} MB (target 1000)")


def long_record(rows: int = 100_000) -> None:
    case = rddr.load_case("steam-network", {"reconcile.estimator": "wls"})
    streams, sigmas = case.model["streams"], np.array([tag.sigma for tag in case.tags.values()])
    nodes = sorted({node for ends in streams.values() for node in ends} - {""})
    A = np.array([[(ends[1] == node) - (ends[0] == node) for ends in streams.values()] for node in nodes], float)
    y = sigmas / 0.025 + sigmas * np.random.default_rng(0).standard_normal((rows, len(sigmas)))
    frame = pd.DataFrame(y, columns=list(case.tags))

    def bare() -> tuple[np.ndarray, ...]:
        W = np.diag(sigmas**2)
        inverse = np.linalg.inv(A @ W @ A.T)
        gain = W @ A.T @ inverse
        r = y @ A.T
        adjustments, variances = r @ gain.T, np.diag(gain @ A @ W)
        tests = adjustments / np.sqrt(variances)
        flags = np.abs(tests) > -ndtri((1 - 0.95 ** (1 / len(sigmas))) / 2)
        spreads = np.tile(np.sqrt(sigmas**2 - variances), (rows, 1))
        return y - adjustments, spreads, np.einsum("rk,rk->r", r @ inverse, r), tests, flags

    result, expected = rddr.reconcile(case, frame), bare()
    assert np.allclose(result.reconciled, expected[0]) and np.allclose(result.samples["chi2"], expected[2])
    setup = Setup(case)
    engine, samples = build(setup, timed=False), samples_of(setup, np.arange(rows, dtype=float), y)
    formula, alone, whole = best(bare), best(lambda: engine.process(samples)), best(lambda: rddr.reconcile(case, frame))
    print(f"{rows} rows of the steam network: the bare formula {formula:.3f} s")
    print(f"  estimates and tests {alone:.3f} s, ratio {alone / formula:.1f}")
    print(f"  rddr.reconcile, with reading and diagnosis, {whole:.3f} s, ratio {whole / formula:.1f} (target 5)")


if __name__ == "__main__":
    with threadpool_limits(1):
        large_networks()
        long_record()
