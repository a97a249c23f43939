"""Gate-level design."""
