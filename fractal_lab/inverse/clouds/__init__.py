"""Affine codes of point clouds, by the collage equation in Fourier space."""
