"""What a fractal is: systems, their samplers and the catalog."""
