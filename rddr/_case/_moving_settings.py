"""The `[reconcile.moving]` table."""

from pydantic import Field

from rddr._base._settings import Settings

LEAST_WINDOW = 20
"""The paper's. With fewer rows, a standard deviation or a bias index is mostly chance."""
MAX_WINDOW = 2000
CHART_WINDOW = 50


class MovingSettings(Settings):
    """docs/membrane.md describes each key."""

    variances: bool = False
    median_rule: bool | tuple[str, ...] = False
    """Or the tags that it is for, in which * stands for any text."""
    bias_compensation: bool = False
    objective_chart: bool = False
    bias_index: bool = False
    window: int = Field(LEAST_WINDOW, ge=LEAST_WINDOW, le=MAX_WINDOW)
    chart_window: int = Field(CHART_WINDOW, ge=LEAST_WINDOW, le=MAX_WINDOW)

    @property
    def corrects(self) -> bool:
        """Whether any reading or sigma is altered. The charts alone alter none."""
        return self.variances or bool(self.median_rule) or self.bias_compensation
