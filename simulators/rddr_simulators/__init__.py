"""The built-in simulators. Name one in a case file; nothing here is imported directly."""

__all__: list[str] = []
