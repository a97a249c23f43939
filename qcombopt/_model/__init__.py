"""The sensor and the estimation task."""
