"""Callbacks for any Lightning trainer: saving, resuming, averaging and reporting."""
