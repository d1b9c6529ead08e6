# The paper's method in minutes on a laptop.
defaults:
  - paper
  - _self_

size: 128
steps: 1500
trajectories:
  count: 200
  length: 70
splats:
  sigma: 1.5
  supersample: 3
objective:
  mse:
    levels: 7
strategies:
  descent:
    rate: 0.03
    decay: true
  annealing:
    every: 100
