"""The built-in optimisers. Name one in a case file; nothing here is imported directly."""

__all__: list[str] = []
