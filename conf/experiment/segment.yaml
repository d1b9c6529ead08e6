# @package _global_
defaults:
  - override /data: masks
  - override /model: segmenter

metric: val/iou
model:
  optimizer: adamw
  lr: 0.001
  weight_decay: 0.01
  warm_up: 0.1
trainer:
  max_epochs: 50
