"""Numbers that describe or compare pictures."""
