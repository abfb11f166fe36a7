"""Problems from the literature, with their answers. None gives a guess that its source does not."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import rddr


def numbers(text):
    return np.array(text.split(), float)


class Regression(NamedTuple):
    """One of NIST's Statistical Reference Datasets for nonlinear regression, with its certified values."""

    formula: str
    x: str
    y: str
    starts: tuple[str, str]
    values: str
    sigmas: str
    residual_sigma: float

    def fit(self, start, sigma=None, **settings):
        parameters = {f"b{place}": value for place, value in enumerate(numbers(self.starts[start]), 1)}
        case = rddr.Case(
            model={
                "kind": "equations",
                "inputs": ["x"],
                "equations": [f"y = {self.formula}"],
                "parameters": parameters,
            },
            tags={"x": {"sigma": 0}, "y": {"sigma": sigma or self.residual_sigma}},
            reconcile={"estimator": "wls", "estimate": list(parameters)} | settings,
        )
        return rddr.fit(case, pd.DataFrame({"x": numbers(self.x), "y": numbers(self.y)}))


NIST = {
    "Misra1a": Regression(
        "b1*(1-exp(-b2*x))",
        "77.6 114.9 141.1 190.8 239.9 289 332.8 378.4 434.8 477.3 536.8 593.1 689.1 760",
        "10.07 14.73 17.94 23.93 29.61 35.18 40.02 44.82 50.76 55.05 61.01 66.4 75.47 81.78",
        ("500 0.0001", "250 0.0005"),
        "238.94212918 0.00055015643181",
        "2.7070075241 7.2668688436e-06",
        0.1018787633,
    ),
    "BoxBOD": Regression(
        "b1*(1-exp(-b2*x))",
        "1 2 3 5 7 10",
        "109 149 149 191 213 224",
        ("1 1", "100 0.75"),
        "213.80940889 0.54723748542",
        "12.354515176 0.10455993237",
        17.088072423,
    ),
    "DanWood": Regression(
        "b1*x^b2",
        "1.309 1.471 1.49 1.565 1.611 1.68",
        "2.138 3.421 3.597 4.34 4.882 5.66",
        ("1 5", "0.7 4"),
        "0.76886226176 3.8604055871",
        "0.01828197386 0.051726610913",
        0.032853114039,
    ),
    "Rat42": Regression(
        "b1/(1+exp(b2-b3*x))",
        "9 14 21 28 42 57 63 70 79",
        "8.93 10.8 18.59 22.33 39.35 56.11 61.73 64.62 67.08",
        ("100 1 0.1", "75 2.5 0.07"),
        "72.462237576 2.6180768402 0.067359200066",
        "1.7340283401 0.088295217536 0.0034465663377",
        1.1587725499,
    ),
    "Rat43": Regression(
        "b1/((1+exp(b2-b3*x))^(1/b4))",
        "1 2 3 4 5 6 7 8 9 10 11 12 13 14 15",
        "16.08 33.83 65.8 97.2 191.55 326.2 386.87 520.53 590.03 651.92 724.93 699.56 689.96 637.56 717.41",
        ("100 10 1 1", "700 5 0.75 1.3"),
        "699.6415127 5.2771253025 0.75962938329 1.2792483859",
        "16.302297817 2.0828735829 0.19566123451 0.68761936385",
        28.262414662,
    ),
    "MGH09": Regression(
        "b1*(x^2+x*b2)/(x^2+x*b3+b4)",
        "4 2 1 0.5 0.25 0.167 0.125 0.1 0.0833 0.0714 0.0625",
        "0.1957 0.1947 0.1735 0.16 0.0844 0.0627 0.0456 0.0342 0.0323 0.0235 0.0246",
        ("25 39 41.5 39", "0.25 0.39 0.415 0.39"),
        "0.19280693458 0.19128232873 0.12305650693 0.13606233068",
        "0.011435312227 0.19633220911 0.080842031232 0.090025542308",
        0.0066279236551,
    ),
    "MGH10": Regression(
        "b1*exp(b2/(x+b3))",
        "50 55 60 65 70 75 80 85 90 95 100 105 110 115 120 125",
        "34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872",
        ("2 400000 25000", "0.02 4000 250"),
        "0.005609636471 6181.3463463 345.22363462",
        "0.00015687892471 23.309021107 0.78486103508",
        2.6009740065,
    ),
}


def reconcile(equations, sigmas, readings, variables=None, inputs=(), **settings):
    case = rddr.Case(
        model={"kind": "equations", "equations": equations, "inputs": list(inputs)},
        tags={name: {"sigma": sigma} for name, sigma in sigmas.items()},
        variables=variables or {},
        reconcile=settings,
    )
    return rddr.reconcile(case, pd.DataFrame(readings))


def pai_and_fisher(**settings):
    """AIChE Journal 34 (1988), 873."""
    equations = [
        "0.5*x1^2 - 0.7*x2 + x3*u1 + x2^2*u1*u2 + 2*x3*u3^2 = 255.8",
        "x1 - 2*x2 + 3*x1*x3 - 2*x2*u1 - x2*u2*u3 = -111.2",
        "x3*u1 - x1 + 3*x2 + x1*u2 - x3*sqrt(u3) = 33.57",
        "x4 - x1 - x3^2 + u2 + 3*u3 = 0",
        "x5 = 2*x3*u2*u3",
        "2*x1 + x2*x3*u1 + u2 - u3 = 126.6",
    ]
    readings = {"x1": [4.4], "x2": [5.5], "x3": [1.7], "x4": [1.6], "x5": [5.0]}
    return reconcile(equations, dict.fromkeys(readings, 1.0), readings, estimator="wls", **settings)


PAI_AND_FISHER = [4.5124, 5.5819, 1.9260, 1.4560, 4.8545], [11.070, 0.61467, 2.0504]


def swartz(**settings):
    """The train of four exchangers of Swartz (1989), with each one's UA from its log-mean temperature difference."""
    capacities = {"A": (0.0991, 1.1081e-4), "B": (0.1333, 7.539e-5), "C": (0.1385, 9.043e-5), "D": (0.1229, 7.94e-5)}

    def heat(flow, high, low):
        linear, square = capacities[flow[1]]
        return f"{flow}*({linear}*({high} - {low}) + {square}*({high}^2 - {low}^2))"

    equations = ["FA1 = FA3 + FA6", f"{heat('FA3', 'TA5', 'TA8')} + {heat('FA6', 'TA7', 'TA8')} = 0"]
    exchangers = "FA1 TA1 TA3 FB TB2 TB3", "FA3 TA3 TA4 FB TB1 TB2", "FA3 TA4 TA5 FC TC1 TC2", "FA6 TA3 TA7 FD TD1 TD2"
    for number, (cold, cold_in, cold_out, hot, hot_in, hot_out) in enumerate(map(str.split, exchangers), 1):
        first, second = f"({hot_in} - {cold_out})", f"({hot_out} - {cold_in})"
        duties = heat(cold, cold_out, cold_in), heat(hot, hot_in, hot_out)
        equations += [
            f"Q{number} = {each}" for each in (*duties, f"UA{number}*({first} - {second})/ln({first}/{second})")
        ]
    readings = {"FA1": 1000, "FA3": 401.7, "FA6": 552.7, "FB": 253.2, "FC": 308.1, "FD": 680.1, "TA1": 466.33}
    readings |= {"TA3": 481.78, "TA4": 530.09, "TA5": 616.31, "TA7": 619.0, "TA8": 614.92, "TB1": 618.11}
    readings |= {"TC1": 694.99, "TD1": 667.84, "TD2": 558.34}
    sigmas = {name: "2%" if name[0] == "F" else 0.75 for name in readings}
    return reconcile(equations, sigmas, [readings], estimator="wls", **settings)


def simulated(rates, start, times):
    """By SciPy: a row for each state."""
    return solve_ivp(lambda _, state: rates(*state), times[[0, -1]], start, "LSODA", times, rtol=1e-9, atol=1e-12).y


def _from_pressure(equations, priors, spread, sigma, times, truth, pressure, seed, settings):
    """The errors of the states, which one pressure shows, from a poor prior. They are by row, for the last quarter."""
    variables = {name: {"start": at, "start_sigma": spread, "min": 0, "noise": 1e-3} for name, at in priors.items()}
    readings = {"time": times, "P": np.random.default_rng(seed).normal(pressure, sigma)}
    result = reconcile(equations, {"P": sigma}, readings, variables, **settings)
    return result, (result.unmeasured[list(priors)].to_numpy() - truth.T)[-len(times) // 4 :]


def dimerisation(seed=0, rows=40, **settings):
    """2A -> B in a batch: Haseltine and Rawlings, Ind. Eng. Chem. Res. 44 (2005), 2451. The readings are simulated."""
    times = 0.1 * np.arange(rows)
    truth = simulated(lambda a, b: (-0.32 * a * a, 0.16 * a * a), (3, 1), times)
    equations = ["der(a) = -0.32*a^2", "der(b) = 0.16*a^2", "P = a + b"]
    return _from_pressure(equations, {"a": 0.1, "b": 4.5}, 6, 0.1, times, truth, truth.sum(axis=0), seed, settings)


def two_reactions(priors, spread, dilution, seed=0, rows=60, **settings):
    """A <-> B + C and 2B <-> C, of the same paper, in a batch or a stirred tank. The readings are simulated."""

    def rates(a, b, c):
        first, second = 0.5 * a - 0.05 * b * c, 0.2 * b * b - 0.01 * c
        return dilution * (0.5 - a) - first, dilution * (0.05 - b) + first - 2 * second, first + second - dilution * c

    times = 0.25 * np.arange(rows)
    truth = simulated(rates, (0.5, 0.05, 0), times)
    equations = [
        "r1 = 0.5*a - 0.05*b*c",
        "r2 = 0.2*b^2 - 0.01*c",
        f"der(a) = {dilution}*(0.5 - a) - r1",
        f"der(b) = {dilution}*(0.05 - b) + r1 - 2*r2",
        f"der(c) = r1 + r2 - {dilution}*c",
        "P = 32.84*(a + b + c)",
    ]
    priors = dict(zip("abc", priors, strict=True))
    return _from_pressure(equations, priors, spread, 0.25, times, truth, 32.84 * truth.sum(axis=0), seed, settings)


LIEBMAN_AT_REST = {"A": 0.1531, "T": 4.6091, "A0": 6.5, "T0": 3.5}


def liebman(seed=0, rows=30, **settings):
    """The stirred tank of Liebman, Edgar and Lasdon, Comput. Chem. Eng. 16 (1992), 963, in its scaled variables.

    The readings are simulated, at its hot steady state. Returns the result and the readings.
    """
    equations = [
        "r = 7.86e12*exp(-140.9/T)*A",
        "der(A) = 0.01*(A0 - A) - r",
        "der(T) = 0.01*(T0 - T) + 0.27*r - 0.005*(T - 3.4)",
    ]
    noise = np.random.default_rng(seed).normal(0, 0.05, (rows, 4))
    readings = pd.DataFrame(noise + list(LIEBMAN_AT_REST.values()), columns=list(LIEBMAN_AT_REST))
    sigmas, timed = dict.fromkeys(readings, 0.05), readings.assign(time=2.5 * np.arange(rows))
    return reconcile(equations, sigmas, timed, {"A": {"min": 0}}, ("A0", "T0"), **settings), readings
