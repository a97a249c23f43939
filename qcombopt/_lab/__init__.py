"""The entry points that join several rooms."""
