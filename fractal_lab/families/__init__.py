"""Training images that are made just in time: a module a family, and what they paint with."""
