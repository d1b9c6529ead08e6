# The paper's method in five minutes on two cores.
defaults:
  - paper_small
  - _self_

size: 512
growth: [0.6, 0.92]
steps: 5000
default_maps: 40
trajectories:
  count: 3200
  choice: determinant
strategies:
  descent:
    rate: 0.1
