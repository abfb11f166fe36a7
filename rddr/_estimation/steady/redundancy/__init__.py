"""The linearised balances: what they check, what they determine, and least squares on them."""
