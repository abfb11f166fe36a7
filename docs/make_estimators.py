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

An estimator sets what it costs to move a reading, in the tag's sigmas. Least squares lets one bad reading drag every
related value with it; a robust estimator limits that pull. In a record with times, the
[event test](methods.md#the-event-test) finds the outliers, so [the choice matters little](studies.md#every-estimator).

```toml
[reconcile]
estimator = "hampel"
efficiency = 0.98                               # the default is 0.95
# constants = { a = 1.35, b = 2.7, c = 5.4 }    # or set them yourself, and leave out efficiency
```

## Which one

| You have | Choose |
|---|---|
| No reason to choose | `welsch`, the default |
| No gross errors, or a comparison with a Kalman filter | `wls` |
| Doubtful sigmas, or a rough model | `huber` or `fair`, which are convex and drop no reading |
| A need for bad readings to count for nothing | `biweight` or `hampel` |

An estimator that is not convex starts from a convex fit. Where the pull jumps, a gradient method can stop at the jump.

Efficiency is the variance of least squares over the estimator's, for Normal errors. A lower one rejects smaller errors.
It sets the first constant in each row below. Constants in bold can be given in `constants`; the other free ones are
interpolated between their published values.

## In Python

```python
import rddr

hampel = rddr.make_estimator("hampel", efficiency=0.9)
hampel.constants, hampel.efficiency
hampel.rho([0.5, 3.0]), hampel.psi([0.5, 3.0]), hampel.psi_derivative([0.5, 3.0])
```

`rho` is the cost as published, and `psi` its derivative. rddr minimises `loss`, which is `rho` scaled to a curvature of
1 at 0, and `weight` is its slope over the residual. `lav`, and `generalized-t` with `p` other than 2, are scaled to a
weight of 1 at one sigma.

To add your own, subclass `rddr.Estimator` with `rho`, `psi`, `psi_derivative` and `convex`, and register it. It gets
the case's `constants` and `efficiency` as keywords.

```toml
[project.entry-points."rddr.estimators"]
arctangent = "my_package:Arctangent"
```

## The estimators

The plots show the pull (solid) and the weight (dashed) against the residual in sigmas, at 95% efficiency.
`python docs/make_estimators.py` computes them and the constants.
"""
SOURCE = """
## Source

The formulas are those of de Menezes (2021), appendix B, with misprints mended in `barron`, `wu`, `yang-1` and
[some constants](studies.md#the-estimators-constants). The cost of `uk` is the integral of its printed pull. `muller` is
listed there as monotone, and is not. Nine estimators are tested against statsmodels.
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
    constants = [f"{f'**{key}**' if key in free else key}={value:.5g}" for key, value in estimator.constants.items()]
    return f"| `{name}` | {kind.__doc__} | {', '.join(constants)} |\n"


def files() -> dict[str, str]:
    """The text of each file, by its path in docs/."""
    page, plots = TEXT, {}
    for title, (families, summary) in FAMILIES.items():
        names = sorted(name for name, kind in BUILT_IN.items() if kind.family in families)
        path = f"plots/estimators-{title.split()[0].lower()}.svg"
        plots[path] = plot(names)
        page += f"\n### {title}\n\n{summary}\n\n![Pull and weight against the residual: {title.lower()}]({path})\n\n"
        page += "| Name | What it is | Constants |\n|---|---|---|\n"
        page += "".join(map(row, names))
    return {"estimators.md": page + SOURCE} | plots


if __name__ == "__main__":
    for path, text in files().items():
        write_text(Path(__file__).parent / path, text)
