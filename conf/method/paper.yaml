# Djeacoumar et al., section 4, at the paper's settings.
_target_: fractal_lab.inverse.splatting.paper.Paper
size: 1024
steps: 15000
checkpoint_every: 50
accelerator: auto
parameterization:
  _target_: fractal_lab.inverse.splatting.parameterizations.SVD
  _partial_: true
trajectories:
  _target_: fractal_lab.inverse.splatting.drawing.Trajectories
  count: 2000
  length: 250
  warm_up: 10
  choice: determinant
  normalize: true
splats:
  _target_: fractal_lab.inverse.splatting.drawing.GaussianSplats
  sigma: 2.5
  supersample: 5
objective:
  mse:
    _target_: fractal_lab.inverse.splatting.objectives.MipError
    weight: 10.0
    levels: 10
  ssim:
    _target_: fractal_lab.inverse.splatting.objectives.Dissimilarity
    weight: 1.0
  lpips:
    _target_: fractal_lab.inverse.splatting.objectives.Perceptual
    weight: 2.0
    alexnet: null
  regularizer:
    _target_: fractal_lab.inverse.splatting.objectives.Regularizer
    weight: 0.01
    condition: 10.0
strategies:
  descent:
    _target_: fractal_lab.inverse.splatting.strategies.Descent
    rate: 0.01
    decay: false
    noise: 0.0
  annealing:
    _target_: fractal_lab.inverse.splatting.strategies.Annealing
    every: 250
    candidates: 10
    until: 0.5
    noise: 0.2
    sharpness: 10.0
