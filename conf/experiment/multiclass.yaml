# @package _global_
# Anderson and Farrell's multi-class recipe. They train on eight devices.
data:
  systems_per_class: 50
  batch_size: 32
  cache: 512
  generator:
    probabilities: determinant
model:
  backbone: resnet50
  warm_up: 0.0
