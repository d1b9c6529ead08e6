"""The solvers for shapes that are no attractors: a copy for each part, or a patchwork."""
