"""The solver for exact affine codes: propose, cover, fit, improve by moves, simplify."""
