# @package _global_
# SimCLR's task on any family. With so many classes, hardly an image is like another.
defaults:
  - override /data: pairs
  - override /model: contrastive
  - override /family: ifs

size: 224
classes: 1000000
metric: val/loss
model:
  optimizer: adamw
  lr: 0.001
  weight_decay: 0.05
  schedule: cosine
  warm_up: 0.05
