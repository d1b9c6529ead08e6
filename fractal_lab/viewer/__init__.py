"""Showing a system: a page in which to pan and zoom it, and a picture for a notebook."""
