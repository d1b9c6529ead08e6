"""Imitating a natural shape by near-similitudes: one copy of the whole for each of its parts."""
