# Djeacoumar et al., section 4, at the paper's settings. Where their code and text differ, the code.
_target_: fractal_lab.inverse.splatting.paper.Paper
size: 1024
growth: null  # or the shares of the run at which the size doubles, to end at `size`
steps: 15000
checkpoint_every: 50
accelerator: auto
keep: best  # or last
parameterization:
  _target_: fractal_lab.inverse.splatting.parameterizations.QR
  _partial_: true
trajectories:
  _target_: fractal_lab.inverse.splatting.drawing.Trajectories
  count: 2000
  length: 250
  warm_up: 10
  choice: uniform  # or determinant, area
  normalize: true
  starts: 5.0
splats:
  _target_: fractal_lab.inverse.splatting.drawing.GaussianSplats
  sigma: 2.5
  supersample: 5
objective:
  mse:
    _target_: fractal_lab.inverse.splatting.objectives.MipError
    weight: 10.0
    levels: 10
    follows: code
  ssim:
    _target_: fractal_lab.inverse.splatting.objectives.Dissimilarity
    weight: 1.0
    follows: code
  lpips:
    _target_: fractal_lab.inverse.splatting.objectives.Perceptual
    weight: 2.0
    alexnet: null
    follows: code
  regularizer:
    _target_: fractal_lab.inverse.splatting.objectives.Regularizer
    weight: 0.01
    condition: 10.0
    follows: code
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
    chained: false
    energy: mse  # or objective
