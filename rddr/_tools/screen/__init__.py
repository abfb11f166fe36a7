"""Watching a plant that has no model, by a sparse lagged regression, after Câmara (2018), chapter 3."""
