"""Checking an experiment on Aer."""
