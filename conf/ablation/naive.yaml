# @package method
# Plain coefficients, which need a far stronger regularizer to stay contractive.
parameterization:
  _target_: fractal_lab.inverse.splatting.parameterizations.Direct
objective:
  regularizer:
    weight: 0.1
