"""From a protocol to a circuit."""
