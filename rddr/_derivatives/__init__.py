"""Layer 3: a simulator's derivatives, exact from its equations or else by finite differences."""
