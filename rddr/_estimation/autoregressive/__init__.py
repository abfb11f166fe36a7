"""The window strategy of de Menezes (2021), kept for comparison with the default."""
