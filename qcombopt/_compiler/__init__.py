"""Chooses the circuit to export, and holds the result."""
