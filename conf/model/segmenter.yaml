defaults:
  - learner
  - _self_

_target_: fractal_lab.models.segmenter.Segmenter
criterion: cross_entropy  # or dice, both
mixup: 0.0
invert: false  # take each image's negative, so that light structures suit pretrained=branches
pretrained_decoder: true  # take the decoder of `pretrained` too, if it has one
ground_in_iou: false  # of two classes, iou is the mean of both, and not the object's
