"""Layer 6: writing a result folder, and the toolkit for pages."""
