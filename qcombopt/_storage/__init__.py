"""Bundles and saved values."""
