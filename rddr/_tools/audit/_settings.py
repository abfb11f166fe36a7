"""The `[audit]` table of a case."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rddr._base._settings import ONE_OR_MORE, Settings


class Covariance(Settings):
    """Of the model's parameters, as a fit gives it."""

    names: tuple[str, ...] = Field(min_length=1)
    matrix: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _is_a_covariance(self) -> Self:
        size = len(set(self.names))
        if {len(self.names), len(self.matrix), *map(len, self.matrix)} != {size}:
            raise ValueError("give the matrix one row and one column for each name, and each name once.")
        matrix = np.array(self.matrix)
        scale = np.sqrt(np.abs(np.diag(matrix)).clip(1e-150))
        scaled = matrix / np.outer(scale, scale)
        if not np.allclose(scaled, scaled.T, atol=1e-6) or np.linalg.eigvalsh(scaled)[0] < -1e-6:
            raise ValueError("the matrix must be symmetric and give no negative variance. Copy it with all its digits.")
        return self


class AuditSettings(Settings):
    """What cannot be seen from the rest of the case."""

    laboratory: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    """The tags to judge against. By default, those that are not on inputs or parameters."""
    alpha: float = Field(default=0.05, ge=1e-6, le=0.5)
    """The significance level."""
    fitted: int = Field(default=0, ge=0)
    """How many parameters were fitted to this same record."""
    covariance: Covariance | None = None
    """Of the parameters: `{ names = ["a", "c"], matrix = [[0.1, -1.2], [-1.2, 14.6]] }`. By default, from their
    `start_sigma`."""
    rivals: dict[str, dict[str, Any] | str] = Field(default_factory=dict)
    """Other models, as changes to `[model]` or as case files: `{ refitted = "results/fitted.toml" }`."""
