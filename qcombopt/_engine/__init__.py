"""Descent with exact gradients through a chain of quantum operations."""
