"""Write estimators.md and its plots from the code: `python docs/make_estimators.py`."""

from pathlib import Path

import numpy as np

from rddr._base._files import write_text
from rddr._losses import BUILT_IN, make_estimator

FAMILIES = {
    "Monotone": (
        ["monotone"],
        "The pull is bounded and never falls. The cost is convex, so a linear model has one minimum, but a gross error "
        "still shifts the result a little.",
    ),
    "Soft redescending": (["soft redescending"], "The pull tends to 0, so a very large error is in effect ignored."),
    "Hard redescending": (
        ["hard redescending"],
        "The pull is exactly 0 beyond a point. A good reading that starts out there is not drawn back.",
    ),
    "Others": (
        ["not robust", "quasi-robust", "adaptive"],
        "Least squares, two whose pull falls but not towards 0, and two with a constant that sets their shape.",
    ),
}
WIDTH, HEIGHT, COLUMNS = 180, 140, 5

TEXT = """\
# Estimators

<!-- Written by docs/make_estimators.py. Edit that file, not this one. -->

An estimator sets what it costs to move a reading. Least squares lets one bad reading drag every related value with it.
A robust estimator limits that pull, or drops it. Residuals are in the tag's sigmas, so the sigmas must be about right.
In a record with times, the [event test](methods.md#the-event-test) finds the outliers and the estimator sets the weight
that they keep, so the choice matters little. To compare the estimators themselves, set `errors = "white"` and
`events = false`.

```toml
[reconcile]
estimator = "hampel"
efficiency = 0.98                               # the default is 0.95
# constants = { a = 1.35, b = 2.7, c = 5.4 }    # or set them yourself, and leave out efficiency
```

## Which one

| You have | Choose | Because |
|---|---|---|
| Plant data, and no reason to choose | `welsch`, the default | It is smooth, and ignores large errors |
| No gross errors, or a comparison with a Kalman filter | `wls` | It is the most precise for Normal errors |
| Doubtful sigmas, or a rough model | `huber`, `fair` or `cauchy` | No reading loses all of its weight |
| A need for one answer whatever the start | `huber`, `logistic` or `fair` | They are convex |
| A need for bad readings to count for exactly nothing | `biweight` or `hampel` | The pull ends at a set point |
| A study to repeat | Its estimator, with its `constants` | Printed constants are rounded, and a few are wrong |

Compare estimators at equal efficiency. An estimator that is not convex is started from a convex fit. Where the pull
jumps (the plots show it), a gradient method can stop at the jump; such estimators are here for comparisons.

## Efficiency and constants

Efficiency is the variance of least squares over the estimator's, when the errors are all Normal. A lower efficiency
rejects smaller errors, and gives up more precision on clean data.

- The first constant in each table is computed from `efficiency`, unless you give it in `constants`. If you give both,
  they must agree. An efficiency that an estimator cannot reach is refused, with the range that it can.
- The constants in bold can be set. The rest follow from them.
- Where an estimator has further free constants, they default to the published ones at 90, 95, 98 and 99%. At any other
  level they follow a power of `1 - efficiency` through the two nearest.
- `wls`, `lav` and `l1-l2` have no constants, and ignore `efficiency`.

## In Python

```python
import rddr

hampel = rddr.make_estimator("hampel", efficiency=0.9)
hampel.constants, hampel.efficiency
hampel.rho([0.5, 3.0]), hampel.psi([0.5, 3.0]), hampel.psi_derivative([0.5, 3.0])
```

`rho` is the cost as published, and `psi` its derivative. The reconciliation minimises `loss`, which is `rho` shifted
to 0 at 0 and scaled to a curvature of 1 there. `weight` is the slope of `loss` over the residual. `lav`, and
`generalized-t` with `p` other than 2, have no such curvature: their weight is 1 at one sigma, and their loss is a
parabola within 0.001 sigma of 0. Residuals beyond 1e30 cost the same as 1e30.

To add your own, subclass `rddr.Estimator` with `rho`, `psi` and `psi_derivative`, set `convex = True` if it is, and
register the class in your package. It is called with the case's `constants`, and `efficiency` if set, as keywords.

```toml
[project.entry-points."rddr.estimators"]
arctangent = "my_package:Arctangent"
```

## The estimators

Each plot shows the pull (the slope of `loss`, solid) and the weight (dashed) against the residual in sigmas. Plots and
tables are at 95% efficiency.
"""
SOURCE = """
## Source

The formulas are those of the review in de Menezes (2021), appendix B, with these corrections.

| Estimator | Correction |
|---|---|
| `hampel` | The printed 95% constants (1.35, 2.70, 5.40) give 94.59% |
| `collins` | The printed 99% constants give 99.26% |
| `optimal` | The printed `e` is ten times too large at 98 and 99%. `a` is where the two branches meet |
| `uk` | The printed cost does not match the printed pull, so the cost here is the integral of the pull |
| `muller` | It is listed as monotone and convex, and is neither |
| `barron`, `wu`, `yang-1` | Misprints in the formulas are mended |

`wls`, `huber`, `ramsay`, `andrews`, `talwar`, `hampel`, `biweight`, `asad` and `cauchy` are tested against
statsmodels.
"""


def panel(name: str, index: int) -> str:
    """One estimator's plot, for residuals from 0 to 10 and pulls from 0 to 3."""
    residuals = np.linspace(0, 10, 151)
    weights = make_estimator(name).weight(np.maximum(residuals, 0.01))

    def line(values: np.ndarray, style: str) -> str:
        kept = values <= 3.001
        points = " ".join(f"{15 * x:.0f},{90 - 30 * y + 1e-6:.1f}" for x, y in np.c_[residuals, values][kept])
        return f'<polyline class="{style}" points="{points}"/>'

    ticks = [f'<text x="{15 * x}" y="103" text-anchor="middle">{x}</text>' for x in range(0, 11, 2)]
    ticks += [f'<text x="-10" y="{94 - 30 * y}">{y}</text>' for y in range(4)]
    return (
        f'<g transform="translate({index % COLUMNS * WIDTH + 20} {index // COLUMNS * HEIGHT + 28})">'
        f'<text class="name" y="-9">{name}</text><path d="M0 0V90H150M0 60H150M0 30H150M0 0H150"/>{"".join(ticks)}'
        f"{line(weights, 'weight')}{line(weights * residuals, 'pull')}</g>\n"
    )


def plot(names: list[str]) -> str:
    height = -(-len(names) // COLUMNS) * HEIGHT
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{COLUMNS * WIDTH}" height="{height}" '
        f'viewBox="0 0 {COLUMNS * WIDTH} {height}">\n'
        "<style>text{font:10px sans-serif;fill:#555}.name{font:bold 12px sans-serif;fill:#111}"
        "path{fill:none;stroke:#ddd}polyline{fill:none;stroke-width:1.6}"
        ".pull{stroke:#0072b2}.weight{stroke:#d55e00;stroke-dasharray:4 2}</style>\n"
        f'<rect width="100%" height="100%" fill="#fff"/>\n{"".join(map(panel, names, range(len(names))))}</svg>\n'
    )


def row(name: str) -> str:
    kind, estimator = BUILT_IN[name], make_estimator(name)
    free = (kind.tuned, *kind.held, *kind.tied)
    constants = [f"{f'**{key}**' if key in free else key} = {value:.5g}" for key, value in estimator.constants.items()]
    weights = " | ".join(f"{weight:.2f}" for weight in estimator.weight(np.array([3.0, 6.0])))
    return f"| `{name}` | {kind.__doc__} | {', '.join(constants)} | {weights} |\n"


def files() -> dict[str, str]:
    """The text of each file, by its path in docs/."""
    page, plots = TEXT, {}
    for title, (families, summary) in FAMILIES.items():
        names = sorted(name for name, kind in BUILT_IN.items() if kind.family in families)
        path = f"plots/estimators-{title.split()[0].lower()}.svg"
        plots[path] = plot(names)
        page += f"\n### {title}\n\n{summary}\n\n![Pull and weight against the residual: {title.lower()}]({path})\n\n"
        page += "| Name | What it is | Constants | Weight at 3 sigma | At 6 sigma |\n|---|---|---|---|---|\n"
        page += "".join(map(row, names))
    return {"estimators.md": page + SOURCE} | plots


if __name__ == "__main__":
    for path, text in files().items():
        write_text(Path(__file__).parent / path, text)
