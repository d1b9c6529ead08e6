"""Systems to pictures."""
