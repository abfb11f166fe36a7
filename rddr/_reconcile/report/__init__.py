"""The report of a run: `_run` puts the page together, from a module for each section."""
