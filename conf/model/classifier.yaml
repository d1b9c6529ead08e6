defaults:
  - learner
  - _self_

_target_: fractal_lab.models.classifiers.Classifier
label_smoothing: 0.0
mixup: 0.0
cutmix: 0.0
class_weights: null  # balanced, a list, or such as {rare:5}
