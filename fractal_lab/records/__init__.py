"""Labelled pictures: their makers, and the writing and summary of a database. No torch."""
