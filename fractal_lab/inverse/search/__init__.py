"""The default method: find the maps one at a time, then refine them together."""
