"""The page in which to pan, zoom and edit a system."""
