defaults:
  - learner
  - _self_

_target_: fractal_lab.models.segmenter.Segmenter
criterion: cross_entropy  # or dice
mixup: 0.0
