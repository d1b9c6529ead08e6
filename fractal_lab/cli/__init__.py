"""The `fractal-lab` command: the only part that knows Hydra."""
