"""Reading plant records."""
