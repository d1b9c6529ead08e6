"""Pictures to systems."""
