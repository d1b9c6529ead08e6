# @package method
# The paper as its text has it, wherever that differs from its authors' code.
keep: last
parameterization:
  _target_: fractal_lab.inverse.splatting.parameterizations.SVD
objective:
  mse: {follows: text}
  ssim: {follows: text}
  lpips: {follows: text}
  regularizer: {follows: text}
strategies:
  annealing: {chained: true}
