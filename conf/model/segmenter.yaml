defaults:
  - learner
  - _self_

_target_: fractal_lab.models.segmenter.Segmenter
