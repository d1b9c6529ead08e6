# The paper's method in five minutes on two cores.
defaults:
  - paper_small
  - _self_

size: 512
growth: [0.6, 0.92]
steps: 6000
default_maps: 24
trajectories:
  count: 3200
  choice: determinant
