"""Layer 7: the main job. The driver, its batch and online fronts, the result and its report."""
