# @package _global_
# Anderson and Farrell's multi-instance recipe. They train on eight devices.
defaults:
  - override /data: scenes
  - override /model: set_classifier

metric: val/ap
data:
  systems_per_class: 1
  batch_size: 32
  cache: 512
  generator:
    probabilities: area
    jitter: null
model:
  backbone: resnet50
  warm_up: 0.0
  cycle_momentum: true
  positive_weight: each
