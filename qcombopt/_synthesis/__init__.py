"""From matrices to gates."""
