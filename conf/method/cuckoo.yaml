# Cuckoo search on the plain squared error. A step is a generation.
defaults:
  - paper_small
  - _self_

steps: 500
parameterization: {_target_: fractal_lab.inverse.splatting.parameterizations.SVD}
trajectories: {choice: determinant, starts: 1.0}
objective: {mse: null, ssim: null, lpips: null, regularizer: null}
strategies:
  descent: null
  annealing: null
  population:
    _target_: fractal_lab.inverse.splatting.populations.Cuckoo
    size: 15
    stride: 0.05
    exponent: 1.5
    abandon: 0.25
