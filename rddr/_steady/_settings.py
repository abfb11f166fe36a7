"""The keys of `[reconcile]` that concern steady reconciliation."""

from rddr._settings import Settings


class SteadySettings(Settings):
    """Gross-error detection and correlated errors."""

    detector: str | None = None
    correlations: tuple[tuple[str, str, float], ...] = ()
