"""The `[reconcile.moving]` table."""

from pydantic import Field

from rddr._base._settings import Settings

LEAST_WINDOW = 20
"""The paper's. With fewer rows, a standard deviation or a bias index is mostly chance."""
MAX_WINDOW = 2000
CHART_WINDOW = 50


class MovingSettings(Settings):
    """The methods of de Menezes et al. (2020). The charts alter no value."""

    variances: bool = False
    """A tag's sigma is the standard deviation of its last `window` readings, and at least a quarter of the stated
    one."""
    median_rule: bool | tuple[str, ...] = False
    """A reading 7 such deviations from their median is an outlier. `true`, or tags such as `["y*"]`. A real step is
    taken for outliers for half a window."""
    bias_compensation: bool = False
    """Takes the median discrepancy off the tag with the worst bias index above 3."""
    objective_chart: bool = False
    """Plots half of each row's chi-square, with an alarm line."""
    bias_index: bool = False
    """Plots median(d)/NMAD(d), where d is a residual's size. A sound tag has about 1.14."""
    window: int = Field(LEAST_WINDOW, ge=LEAST_WINDOW, le=MAX_WINDOW)
    """Rows, from 20 to 2,000."""
    chart_window: int = Field(CHART_WINDOW, ge=LEAST_WINDOW, le=MAX_WINDOW)
    """The same, for the charts."""

    @property
    def corrects(self) -> bool:
        """Whether any reading or sigma is altered. The charts alone alter none."""
        return self.variances or bool(self.median_rule) or self.bias_compensation
