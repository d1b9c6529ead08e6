# @package _global_
# Anderson and Farrell's segmentation of GlaS.
defaults:
  - override /data: masks
  - override /model: segmenter

metric: val/iou
data:
  size: 448
  patches: null
  batch_size: 8
model:
  criterion: dice
  mixup: 0.5
  warm_up: 0.1
  cycle_momentum: true
  normalization: [[0, 0, 0], [1, 1, 1]]
trainer:
  max_epochs: 90
