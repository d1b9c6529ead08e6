"""The parts of `fractal-lab invert`: what decides a result, and the work on a folder."""
