"""Optimal strategies and their bounds."""
