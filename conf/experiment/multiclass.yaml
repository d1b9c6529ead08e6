# @package _global_
# Anderson and Farrell's multi-class recipe. They train on eight devices.
data:
  systems_per_class: 1
  batch_size: 32
  cache: 512
  reuse: affine
  generator:
    probabilities: area
model:
  backbone: resnet50
  warm_up: 0.0
  cycle_momentum: true
