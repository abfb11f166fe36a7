"""The benchmark harness behind `rddr bench`, and the published studies behind `rddr reproduce`."""

__all__: list[str] = []
