"""The constant, the view and the colours of a Julia set."""
