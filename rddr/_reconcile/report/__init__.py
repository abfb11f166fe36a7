"""Reports: a kit for one-file pages (`_page`, `_figures`), and the report of a run that is built from it."""
