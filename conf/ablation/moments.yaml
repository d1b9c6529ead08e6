# @package method
objective:
  mse: null
  ssim: null
  lpips: null
  regularizer: null
  moments:
    _target_: fractal_lab.inverse.splatting.objectives.Moments
    weight: 1.0
    order: null  # a number takes all mixed moments up to that order instead
