"""A module for each format of code files. `formats/code.py` has their table."""
