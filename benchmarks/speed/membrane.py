"""The time for one sample of the membrane unit, beside SciPy's SLSQP on the same problem.

The problem is that of de Menezes et al. (2020): least squares on 41 readings, with 16 balances and the permeate flow
unmeasured. SLSQP gets variables in sigmas, balances scaled to match, and analytic gradients, and starts from the
readings. It gives only the estimates; rddr's time also covers their sigmas, the tests and the diagnosis.
The readings are simulated. Times are the process's CPU time, the median of five.

    python benchmarks/speed/membrane.py
"""

from time import process_time

import numpy as np
from scipy.optimize import minimize

import rddr
from rddr_benchmarks._membrane_plant import COMPONENTS, FLOWS, FRACTIONS, mass_balance_case, moving, read

ROWS, SINGLY, REPEATS = 3457, 300, 5
N = len(COMPONENTS)
YF, YR, YP = (len(FLOWS) + N * stream + np.arange(N) for stream in range(3))


def balances(x):
    F, R, P = x[0], x[1], x[-1]
    closures = x[YF[0] : -1].reshape(3, N).sum(axis=1) - 1
    return np.concatenate((F * x[YF] - R * x[YR] - P * x[YP], [R - x[2:5].sum()], closures))


def jacobian(x):
    slopes, each = np.zeros((N + 4, len(x))), np.arange(N)
    slopes[:N, 0], slopes[:N, 1], slopes[:N, -1] = x[YF], -x[YR], -x[YP]
    slopes[each, YF], slopes[each, YR], slopes[each, YP] = x[0], -x[1], -x[-1]
    slopes[N, 1], slopes[N, 2:5] = 1, -1
    slopes[N + 1, YF] = slopes[N + 2, YR] = slopes[N + 3, YP] = 1
    return slopes


def slsqp(readings, sigmas):
    start, scales = np.append(readings, readings[0] - readings[1]), np.append(sigmas, sigmas[0])
    weights = np.append(np.ones(len(sigmas)), 0)
    heights = np.linalg.norm(jacobian(start) * scales, axis=1)
    factors = scales / heights[:, None]
    solution = minimize(
        lambda step: (weights @ step**2 / 2, weights * step),
        np.zeros(len(start)),
        jac=True,
        method="SLSQP",
        bounds=[(-value / scale, None) for value, scale in zip(start, scales, strict=True)],
        constraints={
            "type": "eq",
            "fun": lambda step: balances(start + scales * step) / heights,
            "jac": lambda step: jacobian(start + scales * step) * factors,
        },
        options={"ftol": 1e-9},
    )
    return (start + scales * solution.x)[:-1]


def step_through(case, readings):
    reconciler = rddr.Reconciler(case)
    return [reconciler.step(time, row) for time, row in enumerate(readings.to_dict("records"))]


def main():
    plain, robust = mass_balance_case(estimator="wls"), mass_balance_case()
    readings = read(moving(ROWS, 1), 1)[0][FLOWS + FRACTIONS]
    sigmas, few = np.array([tag.sigma for tag in plain.tags.values()]), readings[:SINGLY]
    works = {
        "SLSQP": lambda: [slsqp(row, sigmas) for row in few.to_numpy()],
        "rddr, least squares, a whole record": lambda: rddr.reconcile(plain, readings).reconciled,
        "rddr, least squares, a row at a time": lambda: step_through(plain, few),
        "rddr, robust default, a row at a time": lambda: step_through(robust, few),
    }
    times, given = {name: [] for name in works}, {}
    # In turn, so that a busy spell of the machine falls on all of them.
    for _ in range(REPEATS):
        for name, work in works.items():
            began = process_time()
            given[name] = work()
            times[name].append(1e3 * (process_time() - began) / len(given[name]))
    for name, each in times.items():
        ratio = np.median(times["SLSQP"]) / np.median(each)
        print(f"{name:40} {np.median(each):7.3f} ms a sample, {ratio:5.2f} times SLSQP's speed")
    theirs, ours, *_ = given.values()
    print(f"The estimates differ by at most {(np.abs(ours[:SINGLY].to_numpy() - theirs) / sigmas).max():.1e} sigma.")


if __name__ == "__main__":
    main()
