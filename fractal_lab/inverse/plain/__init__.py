"""The plainest of the codes that draw one picture."""
