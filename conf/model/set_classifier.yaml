defaults:
  - learner
  - _self_

_target_: fractal_lab.models.classifiers.SetClassifier
positive_weight: null  # balances the two sides; each does so for each image
