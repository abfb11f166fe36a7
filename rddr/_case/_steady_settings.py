"""The keys of `[reconcile]` that concern steady reconciliation."""

from typing import Literal

from pydantic import Field, field_validator

from rddr._base._errors import nearest
from rddr._base._settings import Settings

DETECTORS = {
    "imt": "Iterative measurement test: removes the worst meter, and tests again",
    "mimt": "The same, but keeps a meter whose removal would break a bound",
    "mt-nt": "Measurement test, confirmed by the nodal test (Yang et al., 1995)",
    "nt-mt": "Nodal test, then the worst meter of the worst node (Mei et al., 2006)",
    "sscs": "Serial compensation by the likelihood ratio (Narasimhan and Mah, 1987)",
    "sege": "Simultaneous estimation of the fewest errors that explain the row (Sánchez and Romagnoli, 1994)",
    "lct": "Linear combination technique: clears the meters around balances that close (Rollins et al.)",
    "lct-chi2": "The same, with the limit that holds for every combination of nodes at once",
    "exhaustive": "Simultaneous estimation with every meter a suspect",
    "imtr1": "Iterative measurement test on a robust fit, one meter at a time (Farias, 2009)",
    "imtr2": "Measurement test on a robust fit, all failing meters at once (Farias, 2009)",
    "cutoff": "Removes the readings that a robust fit leaves far out",
    "mt": "One pass of the measurement test",
    "glr": "One pass of the generalised likelihood ratio test",
    "pca": "One pass of the principal component test on the adjustments",
}


class Prefilter(Settings):
    """A filter that each tag's readings pass through first. It uses no later row."""

    method: Literal["moving-average", "chebyshev", "savitzky-golay", "block-mean"]
    window: int = Field(5, ge=2, le=1000)
    order: int = Field(2, ge=1, le=8)
    rescale: bool = True
    """Whether the sigmas shrink as the noise does."""


class SteadySettings(Settings):
    """Gross-error detection and correlated errors."""

    detector: str | None = None
    """One of `rddr list detectors`."""
    alpha: float = Field(0.05, ge=1e-12, lt=1)
    """The chance of a false alarm in a row, in both modes. Lower it for fewer findings."""
    nodal_alpha: float | None = Field(None, ge=1e-12, lt=1)
    """The same for the nodal tests. By default, `alpha`."""
    correction: Literal["sidak", "bonferroni"] = "sidak"
    """Or `"bonferroni"`: how `alpha` is shared among the tests."""
    max_errors: int | None = Field(None, ge=1)
    """The most faults in a row. By default one fewer than the balances; no limit for `sscs`, `nt-mt` and `cutoff`.
    `lct` ignores it."""
    leaks: bool = False
    """Also seek losses from nodes or equations, with `imt`, `mimt`, `sscs`, `sege`, `exhaustive` or `glr`. A network
    with components cannot have them."""
    correlations: tuple[tuple[str, str, float], ...] = ()
    """Between the errors of two tags: `[["A", "B", 0.2]]`."""
    prefilter: Prefilter | None = None
    """A filter for each tag, before it is reconciled."""

    @field_validator("detector")
    @classmethod
    def _is_a_detector(cls, name: str | None) -> str | None:
        if name is None or name.lower() == "none":
            return None
        if name.lower() not in DETECTORS:
            raise ValueError(f"unknown detector {name!r}. {nearest(name, DETECTORS)}")
        return name.lower()


STEADY_KEYS = tuple(key for key in SteadySettings.model_fields if key != "alpha")
"""Those that mean nothing in dynamic mode."""
