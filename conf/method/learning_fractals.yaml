# Tu et al. (2023), at their settings. The splatting paper also tries size=256 with a length of 600.
_target_: fractal_lab.inverse.splatting.paper.Paper
size: 32
steps: 1000
checkpoint_every: 50
accelerator: auto
keep: last
reduction: binary
parameterization:
  _target_: fractal_lab.inverse.splatting.learning_fractals.Angles
  _partial_: true
trajectories:
  _target_: fractal_lab.inverse.splatting.drawing.Trajectories
  count: 50
  length: 300
  warm_up: 0
  choice: area
  normalize: false
  starts: fixed_point
splats:
  _target_: fractal_lab.inverse.splatting.learning_fractals.KernelSums
  count: ${..trajectories.count}
  width: 1.0
objective:
  mse:
    _target_: fractal_lab.inverse.splatting.objectives.MipError
    weight: 1.0
    levels: 1
strategies:
  descent:
    _target_: fractal_lab.inverse.splatting.learning_fractals.NoisyDescent
    rate: 0.05
    noise: 0.1
    until: 0.6
