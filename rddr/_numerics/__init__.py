"""Layer 2: numerical methods on plain arrays. They know nothing of plants or cases."""
