"""The laboratory's loop: design, counts, estimates and sweeps."""
