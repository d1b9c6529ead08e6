# @package _global_
# The best pre-training that we found for two CPU cores. It uses no real image.
defaults:
  - contrastive
  - override /family: attractors_and_leaves
  - _self_

size: 40
data:
  view: 24
  images: 50000
  val_images: 512
  batch_size: 128
  workers: 0
model:
  backbone: compact
  optimizer: muon
  lr: 0.025
  temperature: 0.1
  channels_last: true
trainer:
  precision: auto
  max_epochs: 14
