"""The parts of `fractal-lab check`."""
