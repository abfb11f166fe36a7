"""The dashboard: `_server` listens, `_guard` admits, and `_app` fills `_layout` with `_panels` and `_charts`."""
