"""What the theses take for granted, and rddr by default does not."""

CLASSICAL = {"errors": "white", "events": False}
"""Keys of `[reconcile]`: independent noise of the stated sigma on an exact model, and no search for events."""
