# @package method
# One candidate a step throughout, judged by the energy alone.
objective: {mse: null, ssim: null, lpips: null, regularizer: null}
strategies:
  descent: null
  annealing:
    every: 1
    candidates: 1
    until: 1.0
