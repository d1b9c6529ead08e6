"""The grammar, the angle, the depth and the placing of an L-system."""
