"""Finding the gross errors in one steady row."""
