"""Simulators that run in another process: a program, a Python model or an FMU. All speak one JSON protocol."""
