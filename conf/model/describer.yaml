defaults:
  - learner
  - _self_

_target_: fractal_lab.models.describer.Describer
sequence: 1.0
parameter: 1.0
reconstruction: 1.0
